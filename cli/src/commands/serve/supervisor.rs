//! Reloads a running server, and stops it.

use tokio::sync::oneshot;
use wicketgate_server::Server;

use super::loader::{Loaded, Loader};
use super::signals::{Signal, Signals};
use super::watcher::Watcher;
use crate::console;
use crate::failure::{Failure, Result};

/// Runs the server on the worker threads and reloads on this one, so that a reload holds up no request.
pub(super) async fn supervise(
    server: Server,
    mut signals: Signals,
    mut watcher: Watcher<'_>,
    loader: &Loader<'_>,
    on_reload: impl Fn(&Loaded),
) -> Result {
    let (engines, path, (stop, stopped)) = (server.handle(), loader.path.display(), oneshot::channel::<()>());
    let mut running = tokio::spawn(server.run(async { drop(stopped.await) }));
    let mut is_asked_again = false;
    loop {
        let source = tokio::select! {
            biased;
            () = async {}, if std::mem::take(&mut is_asked_again) => watcher.read_now(),
            signal = signals.next() => match signal {
                Signal::Reload => watcher.read_now(),
                Signal::Stop => break,
            },
            source = watcher.changed() => source,
            _ = &mut running => return Err(Failure::misuse("the server stopped by itself", "report this as a bug")),
        };
        let stopping = async {
            while signals.next().await == Signal::Reload {
                is_asked_again = true;
            }
        };
        // A reload may wait for providers, and must not hold up a stop.
        let reloaded = tokio::select! {
            reloaded = async { loader.load_successor(&engines.engine(), &source?).await } => reloaded,
            () = stopping => break,
        };
        match reloaded {
            Ok(loaded) => {
                engines.swap(loaded.engine.clone());
                on_reload(&loaded);
                console::note(format_args!("Reloaded {path}"));
            }
            Err(failure) => console::note(format_args!("{failure}\nNot reloaded: the earlier {path} is still serving")),
        }
    }
    drop(stop);
    console::note("Stopping when the requests under way have ended");
    // A second signal does not wait for them.
    tokio::select! {
        _ = running => {}
        () = async { while signals.next().await != Signal::Stop {} } => {}
    }
    Ok(())
}
