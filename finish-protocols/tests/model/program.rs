//! Programs of tasks, finishes and errors, and what can be told about them before they run.

use std::ops::Range;
use std::{fmt, iter};

use finish_protocols::{PlaceId, Protocol};

pub const PROTOCOLS: [Protocol; 4] = [
    Protocol::Default,
    Protocol::Spmd,
    Protocol::Place0,
    Protocol::Optimistic,
];

/// A statement, as written.
#[derive(Clone)]
pub enum Stmt {
    /// Spawns a task, which is local if the place is the spawner's.
    At(PlaceId, Vec<Stmt>),
    /// Runs a finish, under the enclosing one's protocol unless it names another. The finish
    /// handles what it is told at its release, and the enclosing task goes on.
    Finish(Option<Protocol>, Vec<Stmt>),
    /// Ends the task or body with a failure.
    Fail,
}

pub fn at(place: PlaceId, body: impl Into<Vec<Stmt>>) -> Stmt {
    Stmt::At(place, body.into())
}

pub fn finish(body: impl Into<Vec<Stmt>>) -> Stmt {
    Stmt::Finish(None, body.into())
}

pub fn finish_with(protocol: Protocol, body: impl Into<Vec<Stmt>>) -> Stmt {
    Stmt::Finish(Some(protocol), body.into())
}

/// A block's position in the program's text. It also stands for the block's task, for its failure,
/// and for the finish whose body it is.
pub type BlockId = usize;

/// The body of the outermost finish, at place 0.
pub const MAIN: BlockId = 0;

#[derive(Clone, Copy)]
pub enum Step {
    Spawn(BlockId),
    Finish(BlockId),
    Fail,
}

/// A task or a finish's body.
pub struct Block {
    pub steps: Vec<Step>,
    pub place: PlaceId,
    /// The block that starts this one.
    pub starter: Option<BlockId>,
    /// The starter's place.
    pub source: PlaceId,
    /// The innermost finish. For a body, its own.
    pub finish: BlockId,
    pub protocol: Protocol,
    /// The body or remote task that this block is, or is a local descendant of.
    pub head: BlockId,
    /// The innermost task that came to this place by message and encloses this block, or is it.
    pub arrival: Option<BlockId>,
    /// This block and all that it encloses.
    pub extent: Range<BlockId>,
    /// Whether it runs when no place dies: no error, and no spawn that SPMD forbids, comes first.
    pub must_run: bool,
    /// Whether it ends with a failure, if it runs to its end.
    pub must_fail: bool,
}

pub struct Program {
    pub places: PlaceId,
    pub blocks: Vec<Block>,
}

impl Program {
    /// One finish at place 0 around `body`.
    pub fn new(places: PlaceId, protocol: Protocol, body: &[Stmt]) -> Self {
        let main = Block {
            steps: Vec::new(),
            place: 0,
            starter: None,
            source: 0,
            finish: MAIN,
            protocol,
            head: MAIN,
            arrival: None,
            extent: MAIN..MAIN,
            must_run: true,
            must_fail: false,
        };
        let mut program = Self {
            places,
            blocks: vec![main],
        };
        program.fill(MAIN, body);
        program
    }

    fn fill(&mut self, id: BlockId, body: &[Stmt]) {
        for stmt in body {
            let child = self.blocks.len();
            let this = &self.blocks[id];
            let mut block = Block {
                steps: Vec::new(),
                starter: Some(id),
                source: this.place,
                extent: child..child,
                must_run: this.must_run && !this.must_fail,
                must_fail: false,
                ..*this
            };
            let (step, body) = match stmt {
                Stmt::At(place, body) => {
                    assert!(*place < self.places, "there is no place {place}");
                    if *place != this.place {
                        (block.place, block.head, block.arrival) = (*place, child, Some(child));
                        if this.protocol == Protocol::Spmd && this.place != self.home(this.finish) {
                            block.must_run = false;
                            self.blocks[id].must_fail = true;
                        }
                    }
                    (Step::Spawn(child), body)
                }
                Stmt::Finish(protocol, body) => {
                    (block.finish, block.head) = (child, child);
                    block.protocol = protocol.unwrap_or(this.protocol);
                    (Step::Finish(child), body)
                }
                Stmt::Fail => {
                    self.blocks[id].steps.push(Step::Fail);
                    self.blocks[id].must_fail = true;
                    continue;
                }
            };
            self.blocks[id].steps.push(step);
            self.blocks.push(block);
            self.fill(child, body);
        }
        self.blocks[id].extent.end = self.blocks.len();
    }

    pub fn ids(&self) -> Range<BlockId> {
        0..self.blocks.len()
    }

    pub fn home(&self, finish: BlockId) -> PlaceId {
        self.blocks[finish].place
    }

    /// All the finishes around `block`, innermost first.
    pub fn finishes_around(&self, block: BlockId) -> impl Iterator<Item = BlockId> {
        iter::successors(Some(self.blocks[block].finish), |&finish| {
            self.blocks[finish]
                .starter
                .map(|starter| self.blocks[starter].finish)
        })
    }

    /// `head` and its local descendants under the same finish.
    pub fn family(&self, head: BlockId) -> impl Iterator<Item = BlockId> {
        self.blocks[head]
            .extent
            .clone()
            .filter(move |&id| self.blocks[id].head == head)
    }

    fn write(&self, id: BlockId, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let block = &self.blocks[id];
        if block.finish == id {
            write!(f, "#{id} finish({}) {{", block.protocol)?;
        } else {
            write!(f, "#{id} at({}) {{", block.place)?;
        }
        for step in &block.steps {
            f.write_str(" ")?;
            match *step {
                Step::Spawn(child) | Step::Finish(child) => self.write(child, f)?,
                Step::Fail => f.write_str("fail")?,
            }
        }
        f.write_str(" }")
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} places: ", self.places)?;
        self.write(MAIN, f)
    }
}

/// A set of places below 32.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Places(u32);

impl Places {
    pub fn has(self, place: PlaceId) -> bool {
        self.0 & (1 << place) != 0
    }

    pub fn add(&mut self, place: PlaceId) {
        self.0 |= 1 << place;
    }

    pub fn len(self) -> u32 {
        self.0.count_ones()
    }
}
