//! Messages that point at a place in a model.

use crate::text::printable;
use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

/// A range of bytes in a model's text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end }
    }

    pub fn error(self, message: impl Into<String>) -> Diagnostic {
        Diagnostic { kind: Fault::Other, span: self, message: message.into(), help: None, lacks: None }
    }

    pub fn limit_error(self, message: impl Into<String>) -> Diagnostic {
        Diagnostic { kind: Fault::Limit, ..self.error(message) }
    }
}

/// Code chooses among diagnostics by kind, so that their wording is free to change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// A size or a count is outside its limit.
    Limit,
    /// A name is not declared, and the message guesses which was meant.
    MisspeltName,
    Other,
}

#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub kind: Fault,
    pub span: Span,
    pub message: String,
    pub help: Option<String>,
    /// If a missing value is the cause, the number of its data's declaration.
    pub lacks: Option<usize>,
}

impl Diagnostic {
    /// A fault that belongs to no place.
    pub fn unplaced(error: &crate::Error) -> Diagnostic {
        Span::default().error(error.to_string())
    }

    pub fn help(self, help: impl Into<String>) -> Diagnostic {
        Diagnostic { help: Some(help.into()), ..self }
    }
}

/// A model's text, with the name that messages call it by.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn at(&self, span: Span) -> &str {
        &self.text[span.start..span.end]
    }

    pub fn line(&self, span: Span) -> usize {
        1 + self.text[..span.start].matches('\n').count()
    }

    pub fn error(&self, diagnostic: &Diagnostic) -> crate::Error {
        crate::Error::Model(self.render(diagnostic))
    }

    /// The message, `FILE:LINE:COLUMN`, the line with the place marked, and any help.
    pub fn render(&self, diagnostic: &Diagnostic) -> String {
        let Span { start, end } = diagnostic.span;
        let line_start = self.text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = self.text[start..].find('\n').map_or(self.text.len(), |at| start + at);
        let width = |to: usize| printable(&self.text[line_start..to]).len();
        // A mark at the very end needs a character to stand under.
        let line = printable(&self.text[line_start..line_end]) + if start == line_end { " " } else { "" };
        let snippet = Snippet::source(&line)
            .line_start(self.line(diagnostic.span))
            .path(printable(&self.name))
            .annotation(AnnotationKind::Primary.span(width(start)..width(end.min(line_end))));
        let mut report = Level::ERROR.no_name().primary_title(printable(&diagnostic.message)).element(snippet);
        if let Some(help) = &diagnostic.help {
            report = report.element(Level::HELP.message(printable(help)));
        }
        Renderer::plain().render(&[report])
    }
}
