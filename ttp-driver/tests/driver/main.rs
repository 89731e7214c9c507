//! The drivers on modelled hardware, whose interrupts come late.

mod chip;
mod controllers;
mod hosts;
mod readme;
mod sensors;
