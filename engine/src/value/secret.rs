//! Text that cannot be printed by accident.

use std::fmt;
use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};

/// A key, password or credential. `Debug` hides it, and its last clone wipes it from memory.
#[derive(Clone)]
pub struct Secret(Arc<SecretString>);

impl Secret {
    pub(crate) fn new(text: impl Into<SecretString>) -> Self {
        Self(Arc::new(text.into()))
    }

    /// The text itself.
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[secret]")
    }
}
