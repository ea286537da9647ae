//! The layer, and how it names an HTTP request.

use std::fmt;
use std::sync::Arc;

use axum::extract::MatchedPath;
use http::HeaderName;
use tower_layer::Layer;

use crate::request::{Request, Requests, UNMATCHED, known_method};

use super::id;
use super::service::RequestService;

type Router = dyn Fn(&str) -> Option<&str> + Send + Sync;

/// Accounts for each HTTP request to a tower service, as [`Requests::start`] and
/// [`report`](crate::request::RequestHandle::report) do.
///
/// - The id is the `x-request-id` header; a request without one is given an id.
/// - The label is the matched route, never the raw path, and the action is the method. A method
///   that its route refuses with a 405 goes under `unmatched`.
/// - The handler finds a [`RequestHandle`](crate::request::RequestHandle) in the request's
///   extensions.
/// - The request is reported when the response's head is ready. If the service fails its status is
///   `error`, and if the client hangs up first, `abandoned`.
///
/// ```
/// use axum::{Extension, Router, routing::get};
/// use oneup_metrics::bridge::RequestLayer;
/// use oneup_metrics::request::{RequestHandle, RequestOptions, Requests};
///
/// async fn user(Extension(request): Extension<RequestHandle>) -> &'static str {
///     request.time_future("rdbms.users.fetch", async { "ann" }).await
/// }
///
/// let requests = Requests::new(oneup_metrics::global(), &RequestOptions::default())?;
/// let app: Router = Router::new()
///     .route("/users/{id}", get(user))
///     .layer(RequestLayer::new(&requests));
/// # Ok::<(), oneup_metrics::Error>(())
/// ```
#[derive(Clone)]
pub struct RequestLayer {
    requests: Requests,
    id_header: HeaderName,
    router: Option<Arc<Router>>,
}

impl RequestLayer {
    /// A layer that opens its requests in `requests`. With axum, add it with `Router::layer`, which
    /// runs it once the route is known. Wait-free.
    pub fn new(requests: &Requests) -> Self {
        Self {
            requests: requests.clone(),
            id_header: HeaderName::from_static("x-request-id"),
            router: None,
        }
    }

    /// Takes the id from this header in place of `x-request-id`.
    #[must_use]
    pub fn id_header(mut self, name: HeaderName) -> Self {
        self.id_header = name;
        self
    }

    /// Names the route for a URL's path, for services that axum does not route.
    ///
    /// Where `route` gives `None`, the label is axum's matched route, or else `unmatched`.
    #[must_use]
    pub fn route_with(
        mut self,
        route: impl Fn(&str) -> Option<&str> + Send + Sync + 'static,
    ) -> Self {
        self.router = Some(Arc::new(route));
        self
    }

    pub(super) fn start<B>(&self, request: &http::Request<B>) -> Request {
        let (route, method) = (self.label(request), known_method(request.method().as_str()));
        let start = |id: &str| self.requests.start_for_client(id, route, method);
        match request.headers().get(&self.id_header) {
            Some(id) if !id.is_empty() => match str::from_utf8(id.as_bytes()) {
                Ok(id) => start(id),
                Err(_) => start(&String::from_utf8_lossy(id.as_bytes())),
            },
            _ => start(id::generate(&mut [0; 16])),
        }
    }

    fn label<'a, B>(&self, request: &'a http::Request<B>) -> &'a str {
        let named = (self.router.as_ref()).and_then(|route| route(request.uri().path()));
        let matched = || request.extensions().get().map(MatchedPath::as_str);
        match named.or_else(matched) {
            None => UNMATCHED,
            Some("/") => "root",
            Some(route) => route,
        }
    }
}

impl<S> Layer<S> for RequestLayer {
    type Service = RequestService<S>;

    fn layer(&self, inner: S) -> RequestService<S> {
        RequestService::new(inner, self.clone())
    }
}

impl fmt::Debug for RequestLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestLayer")
            .field("requests", &self.requests)
            .field("id_header", &self.id_header)
            .finish_non_exhaustive()
    }
}
