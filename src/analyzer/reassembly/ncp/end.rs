//! Names for the two ends of a link, and for the two hosts of a pair.
//!
//! At first nothing says which end of a link is the host and which the IMP, so the ends go by the
//! order of their UDP addresses. The IMP's end stands for the foreign host behind it.

use std::ops::{Index, IndexMut};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    #[default]
    First,
    Second,
}

impl End {
    pub const BOTH: [Self; 2] = [Self::First, Self::Second];

    pub fn other(self) -> Self {
        match self {
            Self::First => Self::Second,
            Self::Second => Self::First,
        }
    }
}

impl<T> Index<End> for [T; 2] {
    type Output = T;

    fn index(&self, end: End) -> &T {
        &self[end as usize]
    }
}

impl<T> IndexMut<End> for [T; 2] {
    fn index_mut(&mut self, end: End) -> &mut T {
        &mut self[end as usize]
    }
}

/// How the ends of one link correspond to those of another that shows the same two hosts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Order {
    Same,
    Swapped,
}

impl Order {
    /// The order in which `one` on one link is `other` on the other.
    pub fn matching(one: End, other: End) -> Self {
        if one == other { Self::Same } else { Self::Swapped }
    }

    pub fn apply(self, end: End) -> End {
        match self {
            Self::Same => end,
            Self::Swapped => end.other(),
        }
    }
}
