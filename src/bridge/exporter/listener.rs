//! The builder's HTTP listener, which is our reporter with the page on every path.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::pin::Pin;

use ipnet::IpNet;

use super::{BuildError, PrometheusBuilder, PrometheusRecorder};
use crate::process::Uninherited;
use crate::registry::Registry;
use crate::report::{BoundServer, HttpOptions, HttpServer};

/// Serves the page from when it is first polled until it is dropped. It needs no runtime of a
/// particular kind, and never completes.
pub type ExporterFuture = Pin<Box<dyn Future<Output = Result<(), ExporterError>> + Send + 'static>>;

/// The error of an [`ExporterFuture`]. All that can fail is done before there is one.
#[derive(Debug)]
pub struct ExporterError(Infallible);

impl std::fmt::Display for ExporterError {
    fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 {}
    }
}

impl std::error::Error for ExporterError {}

#[derive(Clone, Debug)]
pub(super) struct Listener {
    addr: SocketAddr,
    /// Empty for everyone.
    allowed: Vec<IpNet>,
}

impl Default for Listener {
    fn default() -> Self {
        Self {
            addr: (Ipv4Addr::UNSPECIFIED, 9000).into(),
            allowed: Vec::new(),
        }
    }
}

impl Listener {
    fn bind(&self) -> Result<BoundServer, BuildError> {
        let options = HttpOptions {
            bind: self.addr.ip(),
            port: self.addr.port(),
            ..HttpOptions::default()
        };
        HttpServer::bind(&options)
            .map_err(|error| BuildError::FailedToCreateHTTPListener(error.to_string()))
    }

    fn serve(self, server: BoundServer, registry: &Registry) -> Uninherited<HttpServer> {
        // On an IPv6 socket an IPv4 client has a mapped address.
        let allows = move |client: IpAddr| {
            let has = |net: &IpNet| net.contains(&client) || net.contains(&client.to_canonical());
            self.allowed.is_empty() || self.allowed.iter().any(has)
        };
        Uninherited::new(server.serve_scrapes(registry.clone(), Box::new(allows)))
    }
}

/// These need the feature `http`.
impl PrometheusBuilder {
    /// Sets where the listener listens. It answers `/health` with `OK`, and any other path with the
    /// page. Default: `0.0.0.0:9000`.
    pub fn with_http_listener(mut self, addr: impl Into<SocketAddr>) -> Self {
        self.listener.addr = addr.into();
        self
    }

    /// Allows an IP address or a subnet, such as `10.0.0.0/8`. Once there is one, any other client
    /// gets a 403.
    ///
    /// # Errors
    /// [`BuildError::InvalidAllowlistAddress`].
    pub fn add_allowed_address<A: AsRef<str>>(mut self, address: A) -> Result<Self, BuildError> {
        let text = address.as_ref();
        let net = (text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from)))
        .map_err(|_| BuildError::InvalidAllowlistAddress(text.into()))?;
        self.listener.allowed.push(net);
        Ok(self)
    }

    /// As [`install_recorder`](Self::install_recorder), and serves the page for as long as the
    /// program runs, on a thread of its own.
    ///
    /// # Errors
    /// [`BuildError::FailedToCreateHTTPListener`] and [`BuildError::FailedToSetGlobalRecorder`].
    pub fn install(self) -> Result<(), BuildError> {
        let (server, listener) = (self.listener.bind()?, self.listener.clone());
        std::mem::forget(listener.serve(server, self.install_recorder()?.registry()));
        Ok(())
    }

    /// As [`build_recorder`](Self::build_recorder), with a future that serves its page. The port is
    /// taken at once.
    ///
    /// # Errors
    /// [`BuildError::FailedToCreateHTTPListener`].
    pub fn build(self) -> Result<(PrometheusRecorder, ExporterFuture), BuildError> {
        let (server, listener) = (self.listener.bind()?, self.listener.clone());
        let recorder = self.build_recorder();
        let handle = recorder.handle();
        let serving = async move {
            let _server = listener.serve(server, handle.registry());
            std::future::pending().await
        };
        Ok((recorder, Box::pin(serving)))
    }
}
