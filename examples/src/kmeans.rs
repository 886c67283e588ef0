//! The mathematics of k-means, which knows nothing of places.
//!
//! It is all in integers, so no result depends on how the points are divided.

use std::{array, iter};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

const DIMENSIONS: usize = 3;

/// A point, or the centre of a cluster.
pub type Point = [u16; DIMENSIONS];

/// The most points. The sum of their squared distances fits in a `u64`.
pub const MAX_POINTS: u64 = 100_000_000;

/// An endless sequence of points, which lie in overlapping blobs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Cloud {
    /// Decides every point.
    pub seed: u64,
}

impl Cloud {
    const BLOBS: u64 = 32;

    /// The point at `index`, which depends on nothing else but the seed.
    pub fn point(self, index: usize) -> Point {
        let noise = random(random(self.seed, 0), index as u64);
        let blob = random(random(self.seed, 1), (noise >> 48) % Self::BLOBS);
        let coordinate = |bits: u64, axis| (bits >> (16 * axis)) as u16;
        array::from_fn(|axis| coordinate(blob, axis) / 4 * 3 + coordinate(noise, axis) / 4)
    }
}

/// The number at `index` in the SplitMix64 sequence of `seed`.
fn random(seed: u64, index: u64) -> u64 {
    let mut bits = seed.wrapping_add((index + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// What some points add up to, when each joins the cluster of its nearest centre.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sums {
    clusters: Vec<Cluster>,
    inertia: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Cluster {
    size: u64,
    total: [u64; DIMENSIONS],
}

impl Cluster {
    fn add(&mut self, size: u64, total: [u64; DIMENSIONS]) {
        self.size += size;
        iter::zip(&mut self.total, total).for_each(|(sum, more)| *sum += more);
    }

    /// Rounded to the nearest integers, with halves going up.
    fn mean(&self) -> Option<Point> {
        let divide = |sum| ((sum + self.size / 2) / self.size) as u16;
        (self.size > 0).then(|| self.total.map(divide))
    }
}

impl Sums {
    /// The sums of `points`.
    ///
    /// # Panics
    ///
    /// If there are points, but no centres.
    pub fn of(points: &[Point], centres: &[Point]) -> Self {
        let (mut clusters, mut inertia) = (vec![Cluster::default(); centres.len()], 0);
        for &point in points {
            let (index, distance) = nearest(point, centres);
            clusters[index].add(1, point.map(u64::from));
            inertia += distance;
        }
        Self { clusters, inertia }
    }

    /// The sums of both sets of points.
    #[must_use]
    pub fn merge(mut self, other: Self) -> Self {
        for (cluster, more) in iter::zip(&mut self.clusters, other.clusters) {
            cluster.add(more.size, more.total);
        }
        self.inertia += other.inertia;
        self
    }

    /// Each centre, moved to the mean of its cluster. That of an empty one stays where it is.
    pub fn recentre(&self, centres: &[Point]) -> Vec<Point> {
        iter::zip(&self.clusters, centres)
            .map(|(cluster, &centre)| cluster.mean().unwrap_or(centre))
            .collect()
    }

    /// The sum of the squared distances from each point to its centre.
    pub fn inertia(&self) -> u64 {
        self.inertia
    }
}

/// The index of the nearest centre, or of the first of several, and its squared distance.
fn nearest(point: Point, centres: &[Point]) -> (usize, u64) {
    let square = |(a, b): (u16, u16)| u64::from(a.abs_diff(b)).pow(2);
    let distance = |&centre| iter::zip(point, centre).map(square).sum();
    let distances = centres.iter().map(distance).enumerate();
    let least = distances.min_by_key(|&(_, distance)| distance);
    least.expect("there is a centre")
}

/// Sixteen hex digits of the SHA-256 of the coordinates, each with its high byte first.
pub fn digest(centres: &[Point]) -> String {
    let bytes = centres.as_flattened().iter().flat_map(|x| x.to_be_bytes());
    let hash = Sha256::digest(Vec::from_iter(bytes));
    hash[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}
