//! The plugin's side of the [C ABI](crate::abi): what [`export!`](crate::export!) expands to.
//!
//! Every function that the collector calls relies on the rules at the top of `packwatch.h` for its pointers.

#![expect(unsafe_code, reason = "this is the plugin boundary")]

mod calls;
mod fields;
mod guard;
mod setup;
mod table;

use std::panic::catch_unwind;
use std::ptr::null;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicPtr, Ordering};

pub use self::table::{protocol, table};
use crate::abi;

/// Makes a [`Driver`](crate::Driver) loadable. Call it once, in a crate with `crate-type = ["cdylib"]`.
///
/// ```
/// use packwatch_sdk::{Descriptor, Driver, Setup, SetupError};
///
/// struct Acme;
///
/// impl Driver for Acme {
///     fn descriptor() -> Descriptor {
///         Descriptor { name: "acme".into(), ..Descriptor::default() }
///     }
///
///     fn new(setup: &Setup) -> Result<Self, SetupError> {
///         setup.expect_no_options().map(|()| Self)
///     }
/// }
///
/// packwatch_sdk::export!(Acme);
/// # assert!(!packwatch_plugin().is_null());
/// ```
///
/// `export!(Acme, name = "acme-next")` gives it another name and no aliases, so that it can be loaded beside a built-in
/// driver of the same protocol.
///
/// `export!(Acme, AcmeCan)` puts several protocols into one library. With names, semicolons part them:
/// `export!(Acme, name = "acme-next"; AcmeCan)`. A collector that knows only one protocol to a library gets the first.
#[macro_export]
macro_rules! export {
    ($($driver:ty $(, name = $name:literal)?);+ $(;)?) => {
        #[cfg(panic = "abort")]
        compile_error!("with `panic = \"abort\"` a panic would end the whole collector; remove it from the profile");

        /// The function that the collector looks up in a plugin.
        #[unsafe(no_mangle)]
        pub extern "C" fn packwatch_protocols() -> *const *const $crate::abi::Protocol {
            $crate::export::protocols(|| {
                ::std::vec![$($crate::export::protocol::<$driver>(None $(.or(Some($name)))?)),+]
            })
        }

        /// The function that a collector looks up if it knows only one protocol to a library.
        #[unsafe(no_mangle)]
        pub extern "C" fn packwatch_plugin() -> *const $crate::abi::Plugin {
            packwatch_protocols();
            $crate::export::first_table()
        }
    };
    ($($driver:ty),+ $(,)?) => {
        $crate::export!($($driver);+);
    };
}

/// What this library exports. Both are null if a descriptor panics.
#[derive(Default)]
struct Exports {
    protocols: AtomicPtr<*const abi::Protocol>,
    first_table: AtomicPtr<abi::Plugin>,
}

static EXPORTS: OnceLock<Exports> = OnceLock::new();

/// The list of this library's protocols, ended by null. `describe` is called once.
pub fn protocols(describe: fn() -> Vec<&'static abi::Protocol>) -> *const *const abi::Protocol {
    let exports = EXPORTS.get_or_init(|| {
        let Ok(protocols) = catch_unwind(describe) else { return Exports::default() };
        guard::silence_panics();
        let first_table = protocols.first().map_or(null(), |first| first.plugin);
        let list: Vec<_> = protocols.into_iter().map(std::ptr::from_ref).chain([null()]).collect();
        Exports { protocols: list.leak().as_mut_ptr().into(), first_table: first_table.cast_mut().into() }
    });
    exports.protocols.load(Ordering::Relaxed)
}

/// The table of the first protocol, once [`protocols`] has been called.
pub fn first_table() -> *const abi::Plugin {
    EXPORTS.get().map_or(null(), |exports| exports.first_table.load(Ordering::Relaxed))
}
