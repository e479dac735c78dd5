//! Libraries with more than one protocol.

use packwatch_plugin_host::{LoadError, LoadedPlugin, load_dir};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{SafeRequests, Setup, builtin};

use crate::compile_source;

fn built_with(macros: &[&str]) -> Result<Vec<LoadedPlugin>, LoadError> {
    let folder = tempfile::tempdir().unwrap();
    compile_source("tests/host/c/several.c", &folder.path().join("several.so"), macros);
    load_dir(folder.path(), &[builtin::<packwatch_jk::Jk>()])
}

#[test]
fn each_protocol_has_its_own_driver_and_safe_requests() {
    let read_model = vec![0x01, 0x03, 0x14, 0x00, 0x00, 0x08, 0x41, 0xFC];
    let expected =
        [("first", 12.0, SafeRequests::Only(vec![read_model, vec![3, 4]])), ("second", 24.0, SafeRequests::Undeclared)];
    for macros in [&[][..], &["SIZE=sizeof(pw_protocol)+64"]] {
        let plugins = built_with(macros).unwrap();
        assert_eq!(plugins.len(), 2);
        for (plugin, (name, voltage_v, safe_requests)) in plugins.iter().zip(&expected) {
            assert_eq!(plugin.protocol.descriptor().name, *name);
            let mut driver = plugin.protocol.open(&Setup::default()).unwrap();
            assert_eq!(driver.begin_probe(&[3, 4]), *safe_requests);
            assert_eq!(Bench::with_driver(driver).bytes(b"ab").readings()[0].voltage_v, Some(*voltage_v));
        }
    }
}

#[test]
fn a_fault_in_any_of_them_refuses_the_library() {
    for (definition, cause) in [
        (r#"SECOND_NAME="first""#, "`first` is taken by another protocol in the same file"),
        (r#"SECOND_NAME="jk""#, "`jk` is taken by a built-in driver"),
        ("SIZE=4", "`size` is 4 instead of sizeof(pw_protocol)"),
        ("SECOND_PLUGIN=NULL", "is NULL"),
        ("LIST=NULL", "returned no protocol"),
        ("LIST=protocols+2", "returned no protocol"),
    ] {
        let message = built_with(&[definition]).err().expect(cause).to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[expect(unsafe_code, reason = "this is the plugin boundary")]
mod rust {
    use packwatch_plugin_host::{from_list, from_table};

    packwatch_sdk::export!(packwatch_jk::Jk, name = "jk-next"; packwatch_jk::JkRs485);

    #[test]
    fn export_lists_them_all_and_gives_an_older_collector_the_first() {
        // The first call sets the hook of a library, which would hide the panics of other tests.
        let hook = std::panic::take_hook();
        // SAFETY: the SDK made this table, and never frees it.
        let first = unsafe { from_table(packwatch_plugin()) };
        std::panic::set_hook(hook);
        assert_eq!(first.unwrap().descriptor().name, "jk-next");

        // SAFETY: as above.
        let all = unsafe { from_list(packwatch_protocols()) }.unwrap();
        assert!(all.iter().map(|protocol| &protocol.descriptor().name).eq(["jk-next", "jk-rs485"]));
    }
}
