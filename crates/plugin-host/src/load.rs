use std::collections::BTreeMap;
use std::error::Error;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
use packwatch_sdk::{Protocol, abi};

use crate::foreign::{from_list, from_table};
use crate::refusal::{LoadError, Refusal};
use crate::{inspect, profile};

/// A protocol, and the library or profile that it came from.
#[derive(Clone)]
pub struct LoadedPlugin {
    /// The protocol. Its library is never unloaded.
    pub protocol: Arc<dyn Protocol>,
    /// The library or profile.
    pub file: PathBuf,
    /// A hash of a profile's text. It is 0 for a library, which cannot be loaded anew.
    pub revision: u64,
}

/// Loads every shared library and profile in `folder`, in name order. No protocol may take a name of another, or of a
/// `built_in`.
pub fn load_dir(folder: &Path, built_in: &[Arc<dyn Protocol>]) -> Result<Vec<LoadedPlugin>, LoadError> {
    let mut names = TakenNames::default();
    for protocol in built_in {
        names.reserve(protocol.as_ref(), "a built-in driver");
    }
    let mut plugins = Vec::new();
    for file in plugin_files(folder).map_err(|cause| LoadError { path: folder.into(), cause })? {
        for plugin in load(&file)? {
            let claimed = names.claim(plugin.protocol.as_ref(), &file.display().to_string());
            claimed.map_err(|cause| LoadError { path: file.clone(), cause })?;
            plugins.push(plugin);
        }
    }
    Ok(plugins)
}

/// Loads the protocols of one profile or shared library, which are at least one. This runs a library's code, with all
/// the rights of this process.
pub fn load(file: &Path) -> Result<Vec<LoadedPlugin>, LoadError> {
    let refused = |cause| LoadError { path: file.into(), cause };
    let (protocols, revision) = if profile::has_extension(file) {
        let (protocol, revision) = profile::open(file).map_err(refused)?;
        (vec![protocol], revision)
    } else {
        (open(file).map_err(refused)?, 0)
    };
    let mut names = TakenNames::default();
    let mut plugins = Vec::new();
    for protocol in protocols {
        names.claim(protocol.as_ref(), "another protocol in the same file").map_err(refused)?;
        plugins.push(LoadedPlugin { protocol, file: file.into(), revision });
    }
    Ok(plugins)
}

/// The names and aliases of protocols, each with a description of its owner.
struct TakenNames(BTreeMap<String, String>);

impl Default for TakenNames {
    fn default() -> Self {
        Self([("auto".into(), "the search for whichever protocol answers".into())].into())
    }
}

impl TakenNames {
    fn reserve(&mut self, protocol: &dyn Protocol, owner: &str) {
        self.0.extend(protocol.descriptor().names().map(|name| (name.into(), owner.into())));
    }

    fn claim(&mut self, protocol: &dyn Protocol, owner: &str) -> Result<(), Refusal> {
        if let Some((name, owner)) = protocol.descriptor().names().find_map(|name| self.0.get_key_value(name)) {
            return Err(Refusal::NameTaken { name: name.clone(), owner: owner.clone() });
        }
        self.reserve(protocol, owner);
        Ok(())
    }
}

fn plugin_files(folder: &Path) -> Result<Vec<PathBuf>, Refusal> {
    inspect::permissions(&folder.canonicalize()?)?;
    let mut files = folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    let is_library =
        |file: &Path| file.extension().is_some_and(|extension| extension == std::env::consts::DLL_EXTENSION);
    files.retain(|file| is_library(file) || profile::is_meant_as_one(file));
    files.sort();
    Ok(files)
}

#[expect(unsafe_code, reason = "this is the plugin boundary")]
fn open(file: &Path) -> Result<Vec<Arc<dyn Protocol>>, Refusal> {
    // The file that is checked must be the one that is opened: no link is followed later, and no search path is used.
    let file = file.canonicalize()?;
    inspect::permissions(&file)?;
    inspect::format(&file)?;
    // SAFETY: whoever may write this file is trusted with the process. `RTLD_NOW` finds missing symbols now, not in use.
    let library = unsafe { Library::open(Some(&file), RTLD_NOW | RTLD_LOCAL) }
        .map_err(|error| Refusal::Linker(error.source().unwrap_or(&error).to_string()))?;
    // Unloading would leave the library's threads and thread-local destructors without their code.
    let library = std::mem::ManuallyDrop::new(library);
    // SAFETY: the header declares these symbols with these types, and promises tables that live as long as the library.
    unsafe {
        if let Ok(list) = library.get::<unsafe extern "C" fn() -> *const *const abi::Protocol>("packwatch_protocols") {
            return from_list(list());
        }
        let table = library.get::<unsafe extern "C" fn() -> *const abi::Plugin>("packwatch_plugin");
        let table = table.map_err(|_| Refusal::NoEntry)?;
        Ok(vec![from_table(table())?])
    }
}
