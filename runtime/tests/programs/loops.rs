//! A loop takes collections, has positions until it is filtered, and builds std's collections.

use std::rc::Rc;

use async_finish::parallel;

fn main() {
    let _ = parallel("text".chars()); //~ E0277
    let _ = parallel(vec![Rc::new(1)]); //~ E0277
    let _ = parallel(0..9).filter(|_| true).enumerate(); //~ E0277
    parallel(0..9).collect::<u32>(); //~ E0277
}
