//! Configs and rules: `h2tap check`, and the examples in `config/` at work.

mod check;
mod common_policies;
mod examples;
mod paths;

use crate::support::in_project;

fn example(name: &str) -> String {
    in_project("config").join(name).to_str().unwrap().to_owned()
}
