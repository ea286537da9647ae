//! Puts the text of a variable in the place of a value, for the same readers to read.

use std::env;
use std::ffi::OsStr;

use toml::de::DeValue;

use super::node::Node;
use super::reader::Reader;
use super::values;
use crate::error::Result;

impl Node<'_> {
    /// Reads a plain value: that of the key's own variable, or else that of the variable which the
    /// file names with `{ env = "NAME" }`, or else the file's.
    pub(super) fn resolve<T>(&self, read: &impl Fn(&Node<'_>) -> Result<T>) -> Result<T> {
        match self.overridden(read)? {
            Some(value) => Ok(value),
            None => self.follow(self, read),
        }
    }

    /// Reads the key's own variable, such as `ONEUP_HTTP_PORT`, if that is set.
    pub(super) fn overridden<T>(&self, read: impl Fn(&Node<'_>) -> Result<T>) -> Result<Option<T>> {
        let set = self.document.variables.by_key.get(&self.key);
        set.map(|(name, value)| self.read_variable(None, name, value, read))
            .transpose()
    }

    /// `written` is this key's value in the file, or a `default` within it.
    fn follow<T>(&self, written: &Node<'_>, read: &impl Fn(&Node<'_>) -> Result<T>) -> Result<T> {
        let table = written.value.as_table();
        if !table.is_some_and(|table| table.keys().any(|key| is_env(key.get_ref()))) {
            let key = self.key.clone();
            return read(&Node { key, ..*written });
        }
        let (mut name, mut default) = (String::new(), None);
        for (key, node) in written.section(&["env", "default"])? {
            if key == "default" {
                default = Some(node);
                continue;
            }
            name = values::name(&node)?;
            if name.is_empty() || name.contains(|c: char| c == '=' || c.is_control()) {
                return Err(node.expected("the name of an environment variable"));
            }
        }
        match (env::var_os(&name).filter(|v| !v.is_empty()), default) {
            (Some(value), _) => self.read_variable(self.line, &name, &value, read),
            (None, Some(default)) => self.follow(&default, read),
            (None, None) => {
                let unset = self.standing_for(self.line, &name);
                Err(unset.error("not set, or empty; expected a value, or a `default` beside `env`"))
            }
        }
    }

    fn read_variable<T>(
        &self,
        line: Option<usize>,
        name: &str,
        value: &OsStr,
        read: impl Fn(&Node<'_>) -> Result<T>,
    ) -> Result<T> {
        let node = self.standing_for(line, name);
        let text = value.to_str();
        let text =
            text.ok_or_else(|| node.error("expected text, found bytes that are not Unicode"))?;
        node.read_text(self.key.clone(), text, read)
    }

    fn standing_for<'b>(&'b self, line: Option<usize>, variable: &'b str) -> Node<'b> {
        Node {
            key: self.key.clone(),
            line,
            variable: Some(variable),
            ..*self
        }
    }

    /// Reads this variable's text, or a part of it, as the value of `key`.
    fn read_text<T>(
        &self,
        key: String,
        text: &str,
        read: impl Fn(&Node<'_>) -> Result<T>,
    ) -> Result<T> {
        let value = &DeValue::String(text.into());
        let node = Node {
            key,
            value,
            ..*self
        };
        node.note_place();
        read(&node)
    }

    /// Reads a variable's `a,b` as a list.
    pub(super) fn split<T>(&self, item: &impl Reader<T>) -> Result<Vec<T>> {
        let read = |(index, text)| {
            self.read_text(format!("{}[{index}]", self.key), text, |n| item.read(n))
        };
        self.parts().enumerate().map(read).collect()
    }

    /// Reads a variable's `a=1,b=2` as pairs.
    pub(super) fn pairs<T>(&self, value: &impl Reader<T>) -> Result<Vec<(String, T)>> {
        let read = |pair: &str| {
            let (name, text) = (pair.split_once('='))
                .map(|(name, text)| (name.trim(), text.trim()))
                .filter(|(name, _)| !name.is_empty() && !name.contains(char::is_control))
                .ok_or_else(|| self.expected("pairs such as \"a=1,b=2\""))?;
            let value = self.read_text(self.key_of(name), text, |node| value.read(node))?;
            Ok((name.to_owned(), value))
        };
        self.parts().map(read).collect()
    }

    fn parts(&self) -> impl Iterator<Item = &str> {
        let parts = self.value.as_str().unwrap_or_default().split(',');
        parts.map(str::trim).filter(|part| !part.is_empty())
    }
}

fn is_env(key: &str) -> bool {
    key.trim().eq_ignore_ascii_case("env")
}

/// Whether an `env` anywhere in the file has this name, even one whose value was not needed.
pub(super) fn names_variable(value: &DeValue<'_>, name: &str) -> bool {
    match value {
        DeValue::Array(items) => (items.iter()).any(|item| names_variable(item.get_ref(), name)),
        DeValue::Table(table) => table.iter().any(|(key, value)| match value.get_ref() {
            DeValue::String(text) => is_env(key.get_ref()) && text.trim() == name,
            value => names_variable(value, name),
        }),
        _ => false,
    }
}
