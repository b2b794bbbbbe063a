//! `empty-warp PORT` answers every request on loopback with an empty 200, using one worker thread.
//! The HTTP benchmarks use it as the upper bound for any server built on warp.

use std::error::Error;
use std::net::Ipv4Addr;

use warp::Filter;

fn main() -> Result<(), Box<dyn Error>> {
    let port: u16 = std::env::args().nth(1).ok_or("usage: empty-warp PORT")?.parse()?;
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    runtime.block_on(warp::serve(warp::any().map(warp::reply)).run((Ipv4Addr::LOCALHOST, port)));
    Ok(())
}
