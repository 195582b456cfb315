//! The gateway's pure modules, compiled from their own source, and a check for each parser.
//!
//! The gateway has no library interface, and instrumenting Pingora would only slow a run down.

pub mod checks;
mod input;
mod stored;

// A `path` on each module would make Rust look for that module's children in the wrong folder.
#[path = "../../src"]
#[allow(dead_code, unused_imports, reason = "only a part of each is fuzzed")]
mod gateway {
    pub(crate) mod config;
    pub(crate) mod inspect;

    pub(crate) mod base {
        pub(crate) mod id;
        pub(crate) mod keys;
        pub(crate) mod reject;
    }

    pub(crate) mod deliver {
        pub(crate) mod clamd {
            pub(crate) mod reply;
        }
    }

    pub(crate) mod net {
        pub(crate) mod client {
            pub(crate) mod frames;
            pub(crate) mod proxy_protocol;
        }

        pub(crate) mod http1 {
            pub(crate) mod framing;
        }
    }

    pub(crate) mod reply {
        pub(crate) mod download {
            pub(crate) mod conditions;
            pub(crate) mod link;
        }
    }

    pub(crate) mod store {
        pub(crate) mod manifest;

        pub(crate) mod resumable {
            pub(crate) mod form;
        }
    }
}

use gateway::{base, config, deliver, inspect, net, reply, store};
