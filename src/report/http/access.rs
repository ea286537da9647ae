//! Decides who may read: the `Host` check and the bearer token.

use std::env::{self, VarError};
use std::fs::File;
use std::io::Read;
use std::net::IpAddr;

use subtle::ConstantTimeEq;

use super::{HttpOptions, host};
use crate::error::{Error, Result};

const MAX_TOKEN_BYTES: usize = 4096;

/// Holds the token, so it has no `Debug`.
pub(super) struct Access {
    /// The hosts allowed beside addresses and the names under `localhost`; `None` allows any.
    hosts: Option<Vec<String>>,
    token: Option<Box<[u8]>>,
}

impl Access {
    /// Reads the token from its file or variable.
    pub(super) fn load(options: &HttpOptions) -> Result<Self> {
        let listed = &options.allowed_hosts;
        let any = listed.iter().any(|entry| entry == "*")
            || (listed.is_empty() && !is_loopback(options.bind));
        let names = listed.iter().filter_map(|entry| host::name(entry));
        Ok(Self {
            hosts: (!any).then(|| names.map(str::to_owned).collect()),
            token: load_token(options)?,
        })
    }

    pub(super) fn has_token(&self) -> bool {
        self.token.is_some()
    }

    /// Whether a request may name this host. A web page that rebinds its own domain to this
    /// machine cannot change the name that the browser sends, and no DNS server has a say in an
    /// address or in a name under `localhost`.
    pub(super) fn allows_host(&self, header: &[u8]) -> bool {
        let Some(hosts) = &self.hosts else {
            return true;
        };
        let Some(name) = str::from_utf8(header).ok().and_then(host::name) else {
            return false;
        };
        let top_level = name.rsplit('.').next().unwrap_or(name);
        top_level.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok()
            || hosts.iter().any(|host| host.eq_ignore_ascii_case(name))
    }

    /// Whether this `Authorization` header will do. The time taken does not depend on how much
    /// of the token was guessed.
    pub(super) fn allows_credentials(&self, header: Option<&[u8]>) -> bool {
        match &self.token {
            Some(token) => header
                .and_then(bearer)
                .is_some_and(|given| given.ct_eq(token).into()),
            None => true,
        }
    }
}

pub(super) fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

/// The token in an `Authorization` header.
pub(super) fn bearer(header: &[u8]) -> Option<&[u8]> {
    let (scheme, token) = header.split_at_checked("Bearer ".len())?;
    scheme
        .eq_ignore_ascii_case(b"Bearer ")
        .then(|| token.trim_ascii())
}

fn load_token(options: &HttpOptions) -> Result<Option<Box<[u8]>>> {
    let (key, source, bytes) = if let Some(path) = &options.token_file {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| {
                file.take(MAX_TOKEN_BYTES as u64 + 1)
                    .read_to_end(&mut bytes)
            })
            .map_err(|error| Error::io(format!("read the token file {}", path.display()), error))?;
        ("http.token_file", path.display().to_string(), bytes)
    } else if let Some(name) = &options.token_env {
        let bytes = match env::var(name) {
            Ok(text) => text.into_bytes(),
            Err(VarError::NotUnicode(text)) => text.into_encoded_bytes(),
            // The name is left out in case it is the token, put here by mistake.
            Err(VarError::NotPresent) => {
                let message = "the environment variable that it names is not set";
                return Err(Error::option("http.token_env", message));
            }
        };
        ("http.token_env", format!("the variable {name}"), bytes)
    } else {
        return Ok(None);
    };
    let token = bytes
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(&bytes)
        .trim_ascii();
    // The token has to fit into a request, beside the request line and the other headers.
    let most = MAX_TOKEN_BYTES.min(options.max_request_bytes / 2);
    let fault = if token.is_empty() {
        "is empty".to_owned()
    } else if bytes.len() > most {
        format!("is longer than {most} bytes")
    } else if !token.iter().all(u8::is_ascii_graphic) {
        "must be one word of printable ASCII".to_owned()
    } else {
        return Ok(Some(token.into()));
    };
    Err(Error::option(key, format!("the token in {source} {fault}")))
}
