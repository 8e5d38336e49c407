//! The text of the model that is being written. A problem's own text enters it only as names, labels and comments.

use crate::syntax::RESERVED;
use crate::text::excerpt;
use std::collections::HashSet;

/// Lines are broken after an operator or a comma once they pass this.
const WIDTH: usize = 110;

/// Gives out names that are valid and distinct, and as near to those wished for as may be.
#[derive(Clone)]
pub struct Names(HashSet<String>);

impl Names {
    /// `taken` are those to avoid, beside the reserved words.
    pub fn new<'n>(taken: impl IntoIterator<Item = &'n str>) -> Names {
        Names(taken.into_iter().chain(RESERVED.iter().copied()).map(str::to_owned).collect())
    }

    pub fn claim(&mut self, wish: &str) -> String {
        let mut name: String = wish.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
        if !name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
            name.insert(0, '_');
        }
        // Many wishes for one name must not each walk past all the earlier ones.
        let others = [2, 3].into_iter().chain(self.0.len()..).map(|k| format!("{name}_{k}"));
        std::iter::once(name.clone()).chain(others).find(|own| self.0.insert(own.clone())).unwrap_or_default()
    }
}

/// Labels that are distinct, and safe between quotes and in a spreadsheet.
pub fn labels<'w>(wishes: impl Iterator<Item = &'w str>) -> Vec<String> {
    let mut taken = HashSet::new();
    let label = |(at, wish): (usize, &str)| {
        let is_safe = |c: char| c.is_ascii_alphanumeric() || " _.-".contains(c);
        let mut label: String = wish.chars().map(|c| if is_safe(c) { c } else { '_' }).collect();
        let is_word = label.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
        if !is_word || ["na", "nan", "null", "none", "inf", "true", "false"].contains(&label.to_lowercase().as_str()) {
            label.insert(0, '_');
        }
        while !taken.insert(label.to_lowercase()) {
            label += &format!(" {}", at + 1);
        }
        label
    };
    wishes.enumerate().map(label).collect()
}

#[derive(Default)]
pub struct Page {
    pub text: String,
    depth: usize,
    /// A comment that waits for a statement to stand above.
    heading: Option<String>,
}

impl Page {
    /// Starts a paragraph, if any statement follows before the next.
    pub fn heading(&mut self, words: &str) {
        self.heading = Some(words.to_owned());
    }

    pub fn line(&mut self, statement: &str) {
        self.noted(statement, "");
    }

    /// A statement, with a title from the problem as a comment, unless that says nothing new.
    pub fn noted(&mut self, statement: &str, title: &str) {
        let indent = "  ".repeat(self.depth);
        if let Some(heading) = self.heading.take() {
            self.text += if self.text.is_empty() || self.text.ends_with("{\n") { "" } else { "\n" };
            self.text.extend(heading.lines().map(|line| format!("{indent}# {line}\n")));
        }
        let (mut width, mut can_break, mut quotes) = (0, false, 0);
        for word in statement.split(' ') {
            let gap = match width {
                0 => indent.clone(),
                _ if can_break && width + word.len() > WIDTH => format!("\n{indent}    "),
                _ => " ".to_owned(),
            };
            width = if gap.starts_with('\n') { 0 } else { width } + gap.len() + word.len();
            quotes += word.matches('"').count();
            can_break =
                quotes % 2 == 0 && (word.ends_with(',') || matches!(word, "+" | "-" | "*" | "/" | "and" | "or"));
            self.text.extend([&gap, word]);
        }
        let letters = |text: &str| text.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_lowercase();
        if statement.split([' ', '\'', '[']).take(2).all(|word| letters(word) != letters(title)) && !title.is_empty() {
            self.text += &format!("    # {}", excerpt(&crate::text::unify_lines(title.to_owned())));
        }
        self.text.push('\n');
    }

    pub fn open(&mut self, head: &str) {
        self.line(&format!("{head} {{"));
        self.depth += 1;
    }

    pub fn close(&mut self) {
        (self.depth, self.heading) = (self.depth - 1, None);
        self.line("}");
    }
}
