//! The pieces of a page. All of a user's text goes through [`escaped`].

use crate::text::{grouped, printable};

/// Text as HTML and SVG must have it, so that it stays text.
pub fn escaped(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// The same, with what stands between backticks set as code.
pub fn prose(text: &str) -> String {
    let (parts, is_paired) = (text.split('`').map(escaped).enumerate(), text.matches('`').count().is_multiple_of(2));
    let set = |(at, part): (usize, String)| if at % 2 == 1 { format!("<code>{part}</code>") } else { part };
    if is_paired { parts.map(set).collect() } else { escaped(text) }
}

pub fn table(header: &[String], rows: &[Vec<String>]) -> String {
    let row = |tag: &str, cells: &[String]| {
        format!(
            "<tr>{}</tr>\n",
            cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell))).collect::<String>()
        )
    };
    let body: String = rows.iter().map(|cells| row("td", cells)).collect();
    format!("<div class=\"scroll\"><table>\n{}{body}</table></div>\n", row("th", header))
}

pub fn caption(text: &str) -> String {
    format!("<p class=\"caption\">{}</p>\n", prose(text.trim()))
}

/// The sentence that ends a caption if not all is shown.
pub fn first_of(shown: usize, all: usize) -> String {
    if shown < all { format!(" These are the first {shown} of {}.", grouped(all)) } else { String::new() }
}

/// Nothing, if it has no body.
pub fn section(title: &str, about: &str, body: &str) -> String {
    match (body, about) {
        ("", _) => String::new(),
        (_, "") => format!("<h2>{}</h2>\n{body}", escaped(title)),
        _ => format!("<h2>{}</h2>\n{}{body}", escaped(title), caption(about)),
    }
}

/// A picture with words under it.
pub fn figure(picture: &str, about: &str) -> String {
    format!("<figure>{picture}<figcaption>{}</figcaption></figure>\n", escaped(about))
}

/// Pictures side by side, as many as the page's width allows.
pub fn grid(class: &str, pictures: &[String]) -> String {
    if pictures.is_empty() {
        String::new()
    } else {
        format!("<div class=\"grid {class}\">\n{}\n</div>\n", pictures.join("\n"))
    }
}

/// One picture in two sizes: for a wide screen, and for a narrow one.
pub fn responsive(broad: &str, narrow: &str) -> String {
    format!("<div class=\"broad\">{broad}</div><div class=\"narrow\">{narrow}</div>")
}
