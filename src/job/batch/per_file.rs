//! A pair of values: one for a job's print file, and one for its punch file.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::File;

/// It can be indexed by [`File`]. The spool stores it as an array, with the print file first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PerFile<T> {
    pub print: T,
    pub punch: T,
}

impl<T> PerFile<T> {
    pub fn from_fn(mut value: impl FnMut(File) -> T) -> Self {
        Self { print: value(File::Print), punch: value(File::Punch) }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        [&self.print, &self.punch].into_iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        [&mut self.print, &mut self.punch].into_iter()
    }
}

impl<T> Index<File> for PerFile<T> {
    type Output = T;

    fn index(&self, file: File) -> &T {
        match file {
            File::Print => &self.print,
            File::Punch => &self.punch,
        }
    }
}

impl<T> IndexMut<File> for PerFile<T> {
    fn index_mut(&mut self, file: File) -> &mut T {
        match file {
            File::Print => &mut self.print,
            File::Punch => &mut self.punch,
        }
    }
}

impl<T: Serialize> Serialize for PerFile<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        [&self.print, &self.punch].serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for PerFile<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let [print, punch] = <[T; 2]>::deserialize(deserializer)?;
        Ok(Self { print, punch })
    }
}
