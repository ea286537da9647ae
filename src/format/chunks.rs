//! The buffer between an encoder and the caller's writer.

use std::io::Write;

use crate::error::{Error, Result};

/// Small enough to stay in cache, large enough that a write per chunk costs nothing.
const CHUNK_BYTES: usize = 32 * 1024;

/// Collects a page's bytes and hands them on a chunk at a time.
pub(super) struct Chunks<'a> {
    pub(super) buffer: Vec<u8>,
    writer: &'a mut dyn Write,
}

impl<'a> Chunks<'a> {
    pub(super) fn new(writer: &'a mut dyn Write) -> Self {
        Self {
            buffer: Vec::with_capacity(1024),
            writer,
        }
    }

    /// Hands the buffer on if it holds a chunk. Encoders call this after each series.
    #[inline]
    pub(super) fn spill(&mut self) -> Result<()> {
        if self.buffer.len() < CHUNK_BYTES {
            Ok(())
        } else {
            self.write()
        }
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.write()
    }

    #[cold]
    fn write(&mut self) -> Result<()> {
        let written = self.writer.write_all(&self.buffer);
        self.buffer.clear();
        written.map_err(|source| Error::io("write the metrics", source))
    }
}
