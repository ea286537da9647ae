//! The wrapped service, and the future that owns each request.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;
use tower_service::Service;

use crate::request::{Request, Status};

use super::layer::RequestLayer;

/// A service whose requests are accounted for. Made by [`RequestLayer`].
///
/// Calling it is blocking as [`Requests::start`](crate::request::Requests::start) is: briefly, and
/// on no lock that all threads share.
#[derive(Clone, Debug)]
pub struct RequestService<S> {
    inner: S,
    /// Behind one pointer, since axum clones the service for each request.
    layer: Arc<RequestLayer>,
}

impl<S> RequestService<S> {
    pub(super) fn new(inner: S, layer: RequestLayer) -> Self {
        let layer = Arc::new(layer);
        Self { inner, layer }
    }
}

impl<S, In, Out> Service<http::Request<In>> for RequestService<S>
where
    S: Service<http::Request<In>, Response = http::Response<Out>>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = RequestFuture<S::Future>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: http::Request<In>) -> Self::Future {
        let owner = self.layer.start(&request);
        request.extensions_mut().insert(owner.handle());
        RequestFuture {
            inner: self.inner.call(request),
            owner: Some(owner),
        }
    }
}

pin_project! {
    /// The response of a [`RequestService`]. Dropping it early abandons the request.
    #[must_use = "futures do nothing unless they are polled"]
    pub struct RequestFuture<F> {
        // Dropped first, so that the calls which a hang-up cancels are still part of the request.
        #[pin]
        inner: F,
        owner: Option<Request>,
    }
}

impl<F, Out, E> Future for RequestFuture<F>
where
    F: Future<Output = Result<http::Response<Out>, E>>,
{
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let result = ready!(this.inner.poll(context));
        if let Some(owner) = this.owner.take() {
            owner.finish(match &result {
                Ok(response) => Status::Code(response.status().as_u16()),
                Err(_) => Status::Error,
            });
        }
        Poll::Ready(result)
    }
}

impl<F> fmt::Debug for RequestFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestFuture")
            .field("request", &self.owner)
            .finish_non_exhaustive()
    }
}
