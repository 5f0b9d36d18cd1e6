//! The loop that runs a server on a real network.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::transport::{Network, Server, TICK};

/// Serves until `is_stopped` is set, and then says goodbye to every client.
pub fn run_until(server: &mut dyn Server, net: &mut dyn Network, is_stopped: &AtomicBool) {
    while !is_stopped.load(Ordering::Relaxed) {
        run_one_tick(server, net);
    }
    server.stop(net);
}

/// Hands the server its inputs for the length of one tick, and then the tick.
fn run_one_tick(server: &mut dyn Server, net: &mut dyn Network) {
    let until = net.now() + TICK;
    while net.now() < until {
        let Some((conn, input)) = net.next(until) else { break };
        server.input(conn, input, net);
    }
    server.tick(net);
}
