//! Finds the module, where `--module` does not name it.

use std::{
    env,
    path::{Path, PathBuf},
};

use crate::output::print_message;

const FILE: &str = "claimgate.wasm";
const IN_CHECKOUT: &str = "dist/claimgate.wasm";
/// This path is relative to the installation's prefix. `make install` and the archive of `make dist` both use it.
const INSTALLED: &str = "share/claimgate/claimgate.wasm";

/// Returns the module's path. Finding none is only a warning, because Envoy may run on another machine.
pub fn find() -> String {
    let candidates = candidates();
    let found = candidates.iter().filter(|path| path.is_file()).find_map(|path| path.to_str());
    if found.is_none() {
        let tried: Vec<_> = candidates.iter().map(|path| path.display().to_string()).collect();
        print_message(&format!(
            "warning: no module was found, so the bootstrap uses the path {IN_CHECKOUT}. Envoy does not \
             start without that file. Run `make install` in a clone of claimgate and render again, or pass \
             the module's path on Envoy's machine with --module\nlooked for: {}",
            tried.join(", ")
        ));
    }
    found.unwrap_or(IN_CHECKOUT).to_owned()
}

/// Returns the paths to try. The module that was installed with this command comes first, because it has the same
/// version.
fn candidates() -> Vec<PathBuf> {
    let command = env::current_exe().and_then(|path| path.canonicalize()).ok();
    let folder = command.as_deref().and_then(Path::parent);
    let home = env::home_dir().filter(|home| home.is_absolute());
    let candidates = [
        folder.and_then(Path::parent).map(|prefix| prefix.join(INSTALLED)),
        Some(IN_CHECKOUT.into()),
        folder.map(|folder| folder.join(FILE)),
        home.map(|home| home.join(".local").join(INSTALLED)),
        Some(Path::new("/usr/local").join(INSTALLED)),
    ];
    candidates.into_iter().flatten().collect()
}
