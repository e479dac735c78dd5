//! The pieces of markup that the parts of the page share.

use std::fmt::{self, Display, Formatter};

pub(super) fn note(out: &mut Formatter, html: impl Display) -> fmt::Result {
    writeln!(out, "<p class=\"note\">{html}</p>")
}

/// `legend` has the class and the name of each series.
pub(super) fn figure(out: &mut Formatter, title: &str, legend: &[(&str, &str)], body: impl Display) -> fmt::Result {
    write!(out, "<figure><figcaption><b>{title}</b>")?;
    for (class, name) in legend {
        write!(out, "<span class=\"key {class}\">{name}</span>")?;
    }
    writeln!(out, "</figcaption><div class=\"scroll\">{body}</div></figure>")
}

/// Shows as the text that it is, in an element or in an attribute.
pub(super) struct Text<T>(pub T);

impl<T: Display> Display for Text<T> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        for character in self.0.to_string().chars() {
            match character {
                '<' | '>' | '&' | '"' | '\'' => write!(out, "&#{};", u32::from(character))?,
                _ if character.is_control() => out.write_str(" ")?,
                _ => write!(out, "{character}")?,
            }
        }
        Ok(())
    }
}
