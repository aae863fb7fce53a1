//! The admin port: health, metrics and the web UI, over HTTP/1.1.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;
use http::{Method, Response, StatusCode, header};
use http_body_util::{BodyExt, Full};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use percent_encoding::percent_decode_str;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::control::Control;
use crate::net::io::accept;
use crate::net::live_view::{Body, LiveView};

pub(super) const MAX_CONNECTIONS: usize = 64;

const HEAD_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) async fn serve(
    listener: TcpListener,
    control: Control,
    live_view: Option<Arc<dyn LiveView>>,
) {
    let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(slot) = slots.clone().acquire_owned().await {
        let (stream, _) = accept(&listener).await;
        let (control, live_view) = (control.clone(), live_view.clone());
        tokio::spawn(async move {
            let (control, live_view) = (&control, live_view.as_deref());
            let service = service_fn(|request: http::Request<_>| async move {
                Ok::<_, Infallible>(respond(&request.into_parts().0, control, live_view).await)
            });
            let mut builder = http1::Builder::new();
            // Connections that were kept alive could take every slot from a health check.
            builder
                .keep_alive(false)
                .half_close(true)
                .timer(TokioTimer::new())
                .header_read_timeout(HEAD_TIMEOUT)
                .max_buf_size(64 << 10);
            // A scraper that disconnects is not reported.
            let _ = builder.serve_connection(TokioIo::new(stream), service).await;
            drop(slot);
        });
    }
}

async fn respond(
    request: &Parts,
    control: &Control,
    live_view: Option<&dyn LiveView>,
) -> Response<Body> {
    const PLAIN: &str = "text/plain; charset=utf-8";
    const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

    let (status, content_type, text) = match (request.uri.path(), live_view) {
        _ if ![Method::GET, Method::HEAD].contains(&request.method) => {
            (StatusCode::METHOD_NOT_ALLOWED, PLAIN, "use GET\n".into())
        }
        ("/healthz", _) => (StatusCode::OK, PLAIN, "ok\n".into()),
        ("/readyz" | "/readyz/upstream", _) if control.is_draining() => {
            (StatusCode::SERVICE_UNAVAILABLE, PLAIN, "shutting down\n".into())
        }
        ("/readyz", _) => (StatusCode::OK, PLAIN, "ready\n".into()),
        ("/readyz/upstream", _) => {
            let (status, text) = upstream_readiness(request.uri.query(), control).await;
            (status, PLAIN, text)
        }
        ("/metrics", _) => (StatusCode::OK, OPEN_METRICS, control.metrics().await.into_text()),
        (_, Some(live_view)) => return live_view.respond(request),
        (_, None) => (StatusCode::NOT_FOUND, PLAIN, "not found\n".into()),
    };
    let mut response = Response::new(Full::from(text).boxed_unsync());
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, header::HeaderValue::from_static(content_type));
    if status == StatusCode::METHOD_NOT_ALLOWED {
        response.headers_mut().insert(header::ALLOW, header::HeaderValue::from_static("GET, HEAD"));
    }
    response
}

/// For all listeners, or for the one that `?listener=` names.
async fn upstream_readiness(query: Option<&str>, control: &Control) -> (StatusCode, String) {
    let wanted = query.unwrap_or_default().split('&').find_map(|it| it.strip_prefix("listener="));
    let wanted = wanted.map(|name| percent_decode_str(name).decode_utf8_lossy());
    let config = control.config();
    let mut checks: Vec<_> =
        config.listeners.iter().zip(Control::check_upstreams(&config).await).collect();
    checks.retain(|(listener, _)| wanted.as_ref().is_none_or(|name| name == listener.name()));
    match checks.iter().find_map(|(listener, check)| Some((&listener.name, check.err()?))) {
        None if checks.is_empty() => (StatusCode::NOT_FOUND, "no listener has that name\n".into()),
        None => (StatusCode::OK, "ready\n".into()),
        Some((Some(name), outage)) => {
            (StatusCode::SERVICE_UNAVAILABLE, format!("{name}: {outage}\n"))
        }
        Some((None, outage)) => (StatusCode::SERVICE_UNAVAILABLE, format!("{outage}\n")),
    }
}
