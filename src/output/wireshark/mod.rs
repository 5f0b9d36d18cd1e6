//! The Wireshark plugin, and the child process that dissects for it.
//!
//! The plugin knows no protocol. `plugin` generates its fields from the declared JSON keys, with the
//! names that `names` gives them. For each capture, the plugin starts `rjescope wireshark --answer`
//! and sends it every frame, as `requests` describes.
//!
//! `link` finds a frame's link type, and `readings` runs the frame through the analyzer. There
//! `collect` turns events and findings into the `lines` that the plugin shows, and `locate` finds
//! their bytes in the frame. The `store` keeps those lines until Wireshark comes back to the frame.

mod collect;
mod lines;
mod link;
mod locate;
mod names;
mod plugin;
mod readings;
mod requests;
mod store;

pub use plugin::plugin;
pub use readings::Settings;
pub use requests::answer;
