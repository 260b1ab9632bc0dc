//! What the targets share: a small database with some of everything, and ways to damage it.

mod damage;
mod sample;

pub use damage::{damage, damage_file, load, store};
pub use sample::{Item, config, exercise, fill, fill_further};
