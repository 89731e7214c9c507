//! Conversions between the types that each layer has for itself.

use safe_link_layer as link;

use crate::{DisconnectType, Origin, Reason, SafetyLevel};

macro_rules! both_ways {
    ($type:ident: $($variant:ident),+) => {
        impl From<$type> for link::$type {
            fn from(own: $type) -> Self {
                match own {
                    $($type::$variant => Self::$variant),+
                }
            }
        }

        impl From<link::$type> for $type {
            fn from(links: link::$type) -> Self {
                match links {
                    $(link::$type::$variant => Self::$variant),+
                }
            }
        }
    };
}

both_ways!(SafetyLevel: Sl0, Sl2, Sl4);
both_ways!(DisconnectType: Final, NonFinal);
both_ways!(Origin: Local, Peer);

impl From<Reason> for link::Reason {
    fn from(own: Reason) -> Self {
        Self(own.0)
    }
}

impl From<link::Reason> for Reason {
    fn from(links: link::Reason) -> Self {
        Self(links.0)
    }
}
