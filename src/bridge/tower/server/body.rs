//! Bodies that pass every frame on as it is, and count the bytes.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use bytes::Buf;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;

use super::exchange::Exchange;
use super::outcome::Failure;

type Polled<B> = Poll<Option<Result<Frame<<B as Body>::Data>, <B as Body>::Error>>>;

pin_project! {
    /// The body of a response from an [`HttpService`](super::HttpService). The request is recorded
    /// when this ends, fails or is dropped.
    #[derive(Default)]
    pub struct HttpBody<B> {
        #[pin]
        inner: B,
        exchange: Option<Box<Exchange>>,
    }
}

pin_project! {
    /// The body of a request, for [`HttpLayer::count_bodies`](super::HttpLayer::count_bodies).
    #[derive(Debug)]
    pub struct CountedBody<B> {
        #[pin]
        inner: B,
        bytes: Arc<AtomicU64>,
    }
}

impl<B> HttpBody<B> {
    pub(super) fn new(inner: B, exchange: Option<Box<Exchange>>) -> Self {
        Self { inner, exchange }
    }
}

impl<B> CountedBody<B> {
    pub(super) fn new(inner: B, bytes: Arc<AtomicU64>) -> Self {
        Self { inner, bytes }
    }
}

fn length(frame: &Frame<impl Buf>) -> u64 {
    frame.data_ref().map_or(0, |data| data.remaining() as u64)
}

impl<B: Body> Body for HttpBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<B> {
        let mut this = self.project();
        let Some(exchange) = this.exchange else {
            return this.inner.poll_frame(context);
        };
        let next = ready!(exchange.watch(|_| this.inner.as_mut().poll_frame(context)));
        // A server stops asking at trailers, and at a body that says that it has ended.
        let (is_last, is_whole) = match &next {
            Some(Ok(frame)) => {
                exchange.sent += length(frame);
                let trailers = frame.trailers_ref();
                trailers.inspect(|trailers| exchange.outcome.read_grpc_status(trailers));
                (trailers.is_some() || this.inner.is_end_stream(), true)
            }
            end => (true, end.is_none()),
        };
        match this.exchange.take_if(|_| is_last) {
            Some(exchange) if is_whole => exchange.end(),
            Some(exchange) => exchange.end_with(Some(Failure::Body)),
            None => {}
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}

impl<B: Body> Body for CountedBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<B> {
        let this = self.project();
        let count = |frame: &_| _ = this.bytes.fetch_add(length(frame), Relaxed); // a bare count
        (this.inner.poll_frame(context)).map_ok(|frame| (count(&frame), frame).1)
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}

impl<B> fmt::Debug for HttpBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpBody").finish_non_exhaustive()
    }
}
