//! A tonic server and its client.

use std::convert::Infallible;
use std::task::{Context, Poll};

use axum::http;
use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream};
use oneup_metrics::Registry;
use oneup_metrics::bridge::HttpLayer;
use tonic::body::Body;
use tonic::transport::{Endpoint, Server, server::TcpIncoming};
use tonic::{Code, Request, Response, Status};
use tonic_prost::ProstCodec;

use crate::{counts, listen, outcomes, sizes};

/// `Early` answers with the code that it is sent. `Late` first streams that number back, and `Endless`
/// does no more than that.
#[derive(Clone)]
struct Codes;

impl tonic::server::NamedService for Codes {
    const NAME: &str = "test.Codes";
}

impl tower::Service<http::Request<Body>> for Codes {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let method = request.uri().path().rsplit('/').next().unwrap().to_owned();
        let answer = tower::service_fn(move |request: Request<i32>| {
            let code = request.into_inner();
            let (first, end) = (stream::iter([Ok(code)]), Status::new(code.into(), ""));
            std::future::ready(match method.as_str() {
                "Early" => Err(end),
                "Late" => Ok(Response::new(
                    first
                        .chain(stream::iter((code > 0).then_some(Err(end))))
                        .boxed(),
                )),
                "Endless" => Ok(Response::new(first.chain(stream::pending()).boxed())),
                _ => Err(Status::unimplemented("")),
            })
        });
        let mut grpc = tonic::server::Grpc::new(ProstCodec::<i32, i32>::default());
        async move { Ok(grpc.server_streaming(answer, request).await) }.boxed()
    }
}

#[tokio::test]
async fn a_status_in_the_head_or_in_trailers_is_recorded_and_reaches_the_client() {
    let (registry, (listener, address)) = (Registry::new(), listen().await);
    let routes = ["Early", "Late", "Endless"].map(|method| format!("/test.Codes/{method}"));
    let layer = HttpLayer::new(&registry)
        .routes(routes)
        .unwrap()
        .count_bodies(Body::new);
    let server = Server::builder().layer(layer).add_service(Codes);
    tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));
    let channel = Endpoint::from_shared(format!("http://{address}"))
        .unwrap()
        .connect()
        .await;
    let mut client = tonic::client::Grpc::new(channel.unwrap());
    let mut call = async |method: &str, code: Code| {
        client.ready().await.unwrap();
        let (path, codec) = (
            format!("/test.Codes/{method}"),
            ProstCodec::<i32, i32>::default(),
        );
        let call = client.server_streaming(Request::new(code as i32), path.parse().unwrap(), codec);
        let mut messages = call.await?.into_inner();
        assert_eq!(messages.message().await?, Some(code as i32));
        Ok::<_, Status>(messages)
    };
    for (method, code) in [
        ("Early", Code::NotFound),
        ("Early", Code::Unavailable),
        ("Late", Code::Ok),
        ("Late", Code::Internal),
        ("Made-up", Code::Unimplemented),
    ] {
        let end = async { call(method, code).await?.message().await }.await;
        assert_eq!(end.map_or_else(|status| status.code(), |_| Code::Ok), code);
    }
    drop(call("Endless", Code::Aborted).await.unwrap());

    assert_eq!(
        outcomes(&registry).await,
        [
            "/test.Codes/Early 200 NOT_FOUND 1",
            "/test.Codes/Early 200 UNAVAILABLE UNAVAILABLE 1",
            "/test.Codes/Endless 200 cancelled 1",
            "/test.Codes/Late 200 INTERNAL INTERNAL 1",
            "/test.Codes/Late 200 OK 1",
            "200 UNIMPLEMENTED UNIMPLEMENTED 1",
        ]
    );
    assert_eq!(counts(&registry, &["network_protocol_version"]), ["2 1"; 6]);
    // A message is five bytes of framing, and two for any number but zero.
    let late =
        |all: Vec<String>| Vec::from_iter(all.into_iter().filter(|one| one.contains("Late")));
    assert_eq!(
        sizes(&registry).map(late),
        [["/test.Codes/Late 5", "/test.Codes/Late 7"]; 2]
    );
}
