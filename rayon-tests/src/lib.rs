//! rayon's indexed iterators as sources, with two crates that provide some. They are tested here, so
//! that the runtime's own tests build neither.

#![cfg(test)]

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{panic, thread};

use async_finish::{Runtime, here, parallel, try_finish};
use image::{GrayImage, Luma};
use ndarray::{Array2, Axis};
use rayon::prelude::*;

/// Runs `test` on two places under a deadline.
fn run(test: fn()) {
    let (done, ended) = mpsc::channel();
    thread::spawn(move || {
        let runtime = Runtime::builder().places(2).workers_per_place(2);
        runtime.build().unwrap().run(test);
        done.send(()).unwrap();
    });
    ended.recv_timeout(Duration::from_secs(100)).unwrap();
}

#[test]
fn rayons_own_adaptors_run_on_our_workers() {
    run(|| {
        let values = Vec::from_iter(0..1000);
        let source = values.par_windows(2).rev().step_by(3).map(|pair| {
            assert_eq!(rayon::current_thread_index(), None);
            (pair[0] + pair[1], here().index())
        });
        let (sums, places): (Vec<_>, Vec<_>) = parallel(source)
            .across_places()
            .collect::<Vec<_>>()
            .into_iter()
            .unzip();
        assert!(
            sums.into_iter().eq(values
                .windows(2)
                .rev()
                .step_by(3)
                .map(|pair| pair[0] + pair[1]))
        );
        assert!(places.is_sorted() && places.contains(&0) && places.contains(&1));
    });
}

#[test]
fn they_zip_with_our_sources_either_way() {
    run(|| {
        let theirs = || (0..500_u32).into_par_iter().map(|n| n * 2);
        assert!(
            parallel(theirs())
                .zip(0..400)
                .enumerate()
                .all(|(i, (a, b))| a == 2 * b && b == i as u32)
        );
        assert_eq!(parallel(0..600).zip(theirs()).limit(3).count(), 500);
    });
}

#[test]
fn each_panic_is_reported_and_each_item_dropped_once() {
    run(|| {
        let token = Arc::new(());
        let items = || Vec::from_iter((0..700).map(|n| (n, Arc::clone(&token)))).into_par_iter();
        let check = |(n, token)| match n % 100 {
            0 => panic::resume_unwind(Box::new(())),
            _ => token,
        };
        let visited = AtomicUsize::new(0);
        let visit = |_| _ = visited.fetch_add(1, SeqCst);
        let result = try_finish(|_| parallel(items().map(check)).for_each(visit));
        assert_eq!(
            (result.unwrap_err().failures().len(), visited.into_inner()),
            (7, 693)
        );
        assert!(parallel(items()).find_first(|(n, _)| *n == 350).is_some());
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[test]
fn ndarrays_axes_and_chunks_are_sources() {
    run(|| {
        let mut grid = Array2::zeros((60, 7));
        let rows = parallel(grid.axis_iter_mut(Axis(0)).into_par_iter());
        rows.enumerate().for_each(|(y, mut row)| row.fill(y));
        let columns = parallel(grid.axis_iter(Axis(1)).into_par_iter()).map(|column| column.sum());
        assert_eq!(columns.collect::<Vec<_>>(), [1770; 7]);

        let bands = parallel(grid.axis_chunks_iter_mut(Axis(0), 25).into_par_iter());
        bands.for_each(|mut band| band.fill(1));
        let bands = parallel(grid.axis_chunks_iter(Axis(0), 25).into_par_iter());
        assert_eq!(
            bands.map(|band| band.sum()).collect::<Vec<_>>(),
            [175, 175, 70]
        );
    });
}

#[test]
fn an_images_pixels_are_sources() {
    run(|| {
        let shade = |x, y| Luma([(x + 2 * y) as u8]);
        let mut image = GrayImage::new(40, 30);
        parallel(image.par_enumerate_pixels_mut()).for_each(|(x, y, pixel)| *pixel = shade(x, y));
        assert_eq!(image, GrayImage::from_fn(40, 30, shade));

        parallel(image.par_pixels_mut())
            .grain(64)
            .for_each(|pixel| pixel[0] += 1);
        assert_eq!(
            parallel(image.par_pixels()).max_by_key(|pixel| pixel[0]),
            Some(&Luma([98]))
        );
        assert!(
            parallel(image.par_enumerate_pixels())
                .all(|(x, y, pixel)| pixel[0] == shade(x, y)[0] + 1)
        );
    });
}
