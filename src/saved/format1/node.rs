//! Finds values in a MessagePack tree. Each is `None` if it is absent or of another kind.

use crate::engine::{Gaussian, Points};
use rmpv::Value;

#[derive(Clone, Copy)]
pub struct Node<'a>(pub &'a Value);

/// Points with their log densities.
pub struct Sample {
    pub points: Points,
    pub values: Vec<f64>,
}

impl<'a> Node<'a> {
    /// A field, which is nil if it is absent.
    pub fn get(self, key: &str) -> Node<'a> {
        Node(&self.0[key])
    }

    pub fn at(self, index: usize) -> Node<'a> {
        Node(&self.0[index])
    }

    pub fn present(self) -> Option<Node<'a>> {
        Some(self).filter(|node| !node.0.is_nil())
    }

    pub fn number(self) -> Option<f64> {
        self.0.as_f64()
    }

    pub fn count(self) -> Option<usize> {
        self.0.as_u64()?.try_into().ok()
    }

    pub fn flag(self) -> Option<bool> {
        self.0.as_bool()
    }

    pub fn list<T>(self, read: &dyn Fn(Node<'a>) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        for item in self.0.as_array()? {
            items.push(read(Node(item))?);
        }
        Some(items)
    }

    pub fn numbers(self) -> Option<Vec<f64>> {
        self.list(&Node::number)
    }

    pub fn vector(self, len: usize) -> Option<Vec<f64>> {
        self.numbers().filter(|values| values.len() == len)
    }

    pub fn points(self, dimension: usize) -> Option<Points> {
        Points::new(dimension, self.get("values").numbers()?).ok()
    }

    pub fn sample(self, dimension: usize) -> Option<Sample> {
        let points = self.get("points").points(dimension)?;
        Some(Sample { values: self.get("values").vector(points.len())?, points })
    }

    pub fn gaussian(self, dimension: usize) -> Option<Gaussian> {
        Gaussian::from_lower_triangle(&self.get("mean").vector(dimension)?, &self.get("root").numbers()?)
    }
}
