//! The route of a request, which is never the client's own text.

use std::sync::Arc;

use axum::extract::MatchedPath;

use crate::error::{Error, Quoted, Result};

type Namer = dyn Fn(&str) -> Option<&'static str> + Send + Sync;

#[derive(Clone, Default)]
pub(super) struct Routes {
    pub namer: Option<Arc<Namer>>,
    templates: Option<matchit::Router<Arc<str>>>,
    pub skipped: foldhash::HashSet<Box<str>>,
}

#[derive(Clone)]
pub(super) enum Route {
    Named(&'static str),
    Listed(Arc<str>),
    Matched(MatchedPath),
}

impl Routes {
    pub(super) fn add(&mut self, template: &str) -> Result<()> {
        let refuse =
            |reason: &str| Error::option("routes", format!("{}: {reason}", Quoted(template)));
        if !template.starts_with('/') {
            return Err(refuse("expected a template that starts with '/'"));
        }
        if template.contains("/:") || template.contains("/*") {
            return Err(refuse(
                "expected parameters in braces, such as {id} or {*path}",
            ));
        }
        let templates = self.templates.get_or_insert_default();
        (templates.insert(template, template.into())).map_err(|error| refuse(&error.to_string()))
    }

    pub(super) fn of<B>(&self, request: &http::Request<B>) -> Option<Route> {
        let path = || request.uri().path();
        let named = (self.namer.as_ref()).and_then(|namer| namer(path()));
        let listed = || Some(self.templates.as_ref()?.at(path()).ok()?.value.clone());
        (named.map(Route::Named))
            .or_else(|| listed().map(Route::Listed))
            .or_else(|| request.extensions().get().cloned().map(Route::Matched))
    }
}

impl Route {
    pub(super) fn as_str(&self) -> &str {
        match self {
            Self::Named(name) => name,
            Self::Listed(template) => template,
            Self::Matched(template) => template.as_str(),
        }
    }
}
