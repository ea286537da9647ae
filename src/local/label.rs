//! The text of a label in a macro: borrowed if the value is a string, and printed if not.

#![allow(missing_debug_implementations)]

use std::fmt::{self, Display, Write};

/// Room for any number, address or UUID. Longer text goes to the heap.
const INLINE: usize = 62;

/// A label's value. Method look-up tries [`ViaStr`] before [`ViaDisplay`], which needs one more `&`.
pub struct Label<'a, T: ?Sized>(pub &'a T);

/// For values that are text already.
pub trait ViaStr<'a> {
    /// The text.
    fn oneup_text(&self) -> &'a str;
}

/// For values that have to be printed.
pub trait ViaDisplay {
    /// The text.
    fn oneup_text(&self) -> LabelText;
}

impl<'a, T: AsRef<str> + ?Sized> ViaStr<'a> for Label<'a, T> {
    #[inline(always)]
    fn oneup_text(&self) -> &'a str {
        self.0.as_ref()
    }
}

impl<T: Display + ?Sized> ViaDisplay for &Label<'_, T> {
    #[inline]
    fn oneup_text(&self) -> LabelText {
        let mut text = LabelText {
            bytes: [0; INLINE],
            len: 0,
            spilled: String::new(),
        };
        let _ = write!(text, "{}", self.0); // a value that fails to print keeps what it did print
        text
    }
}

/// A printed value.
pub struct LabelText {
    bytes: [u8; INLINE],
    len: usize,
    /// All of the text, once it has outgrown `bytes`.
    spilled: String,
}

impl Write for LabelText {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        match self.bytes.get_mut(self.len..self.len + text.len()) {
            Some(room) if self.spilled.is_empty() => {
                room.copy_from_slice(text.as_bytes());
                self.len += text.len();
            }
            _ if self.spilled.is_empty() => self.spilled = [self, text].concat(),
            _ => self.spilled.push_str(text),
        }
        Ok(())
    }
}

impl std::ops::Deref for LabelText {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        if self.spilled.is_empty() {
            // Only whole strings are copied in, so this is always UTF-8.
            str::from_utf8(&self.bytes[..self.len]).unwrap_or_default()
        } else {
            &self.spilled
        }
    }
}
