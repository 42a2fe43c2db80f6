//! What the caller knows about the near-null space: each row's node, the nodes' coordinates, or the vectors themselves.

use std::array::from_fn;
use std::sync::Arc;

use super::rigid;
use crate::Matrix;
use crate::Result;
use crate::error::refuse;
use crate::host::Buffer;
use crate::matrix::{Indices, System};
use crate::parallel::Ranks;
use crate::precond::amg::nodes::Nodes;

const MOST_VECTORS: usize = 32;

/// In the caller's units and our order of rows.
#[derive(Clone)]
pub(crate) struct Hints {
    /// `None` to detect them.
    pub(super) nodes: Option<Arc<Nodes>>,
    /// The caller's node for each row, from 0, if it was given.
    numbers: Option<Arc<Buffer<u32>>>,
    origin: Origin,
    vectors: Arc<[Buffer<f64>]>,
}

/// Where the vectors come from.
#[derive(Clone)]
enum Origin {
    /// They are the constants of each component.
    Nodes,
    Coordinates {
        dimensions: usize,
        coordinates: Arc<Buffer<f64>>,
    },
    Caller,
}

fn check_finite(name: &str, numbers: &[f64], base: usize) -> Result<()> {
    match numbers.iter().position(|number| !number.is_finite()) {
        Some(k) => refuse!(NotFinite, "entry {} of the {name} is {}", k + base, numbers[k]),
        None => Ok(()),
    }
}

/// The caller's row for each of ours.
fn callers_rows(system: &System<'_>) -> Buffer<u32> {
    match &system.intake.ordering {
        Some(ordering) => Buffer::copy_of(&ordering.original),
        None => (0..system.len() as u32).collect(),
    }
}

/// Nodes of `size` consecutive rows of the caller's.
fn interleaved(system: &System<'_>, size: usize) -> Arc<Nodes> {
    // Rows that share their columns are never renumbered, so those nodes were no real blocks.
    Arc::new(Nodes::Interleaved(if system.intake.ordering.is_some() { 1 } else { size }))
}

/// Refuses numbers out of range, and rows with the same node and component.
fn check_labels(nodes: Indices<'_>, components: Indices<'_>, base: usize) -> Result<()> {
    let least = base as i64;
    for (name, labels, most) in
        [("node", nodes, i32::MAX.into()), ("component", components, least + MOST_VECTORS as i64 - 1)]
    {
        if let Some(row) = (0..labels.len()).find(|&row| !(least..=most).contains(&labels.get(row))) {
            refuse!(
                InvalidArgument,
                "row {} has {name} {}, but {name}s count from the matrix's index base, {base}, to at most {most}",
                row + base,
                labels.get(row)
            );
        }
    }
    let mut labels: Buffer<[i32; 3]> =
        (0..nodes.len()).map(|row| [nodes.get(row) as i32, components.get(row) as i32, row as i32]).collect();
    labels.sort_unstable();
    match labels.windows(2).find(|pair| pair[0][..2] == pair[1][..2]) {
        Some(&[[node, component, first], [.., second]]) => {
            refuse!(
                InvalidArgument,
                "rows {} and {} are both component {component} of node {node}",
                first as usize + base,
                second as usize + base
            )
        }
        _ => Ok(()),
    }
}

/// The count of distinct `numbers`, and each renumbered in the order of its first appearance.
fn compacted(numbers: &[u32]) -> (usize, Buffer<u32>) {
    let mut sorted: Buffer<[u32; 2]> = numbers.iter().zip(0..).map(|(&number, row)| [number, row]).collect();
    sorted.sort_unstable();
    // This holds each row's first row of the same number, until that has been renumbered.
    let (mut compact, mut count) = (Buffer::zeroed(numbers.len()), 0);
    for group in sorted.chunk_by(|a, b| a[0] == b[0]) {
        group.iter().for_each(|&[_, row]| compact[row as usize] = group[0][1]);
    }
    for row in 0..numbers.len() {
        let first = compact[row] as usize;
        compact[row] = if first == row { count } else { compact[first] };
        count += u32::from(first == row);
    }
    (count as usize, compact)
}

impl Hints {
    /// The near-null vectors or rigid-body modes, or the constants of each component if only the nodes are known.
    pub fn vectors(&self) -> &[Buffer<f64>] {
        &self.vectors
    }

    /// Whether more is known than the nodes.
    pub fn is_complete(&self) -> bool {
        !matches!(self.origin, Origin::Nodes)
    }

    /// What the caller has attached to the matrix. A rank without rows need attach nothing. Collective.
    pub fn of_matrix(system: &System<'_>, matrix: &Matrix<'_>, ranks: &Ranks) -> Result<Option<Self>> {
        let own_dimensions = matrix.coordinates.map_or(-1.0, |(dimensions, _)| dimensions as f64);
        let [has_nodes, dimensions] = ranks.max([matrix.nodes.is_some().into(), own_dimensions]);
        let labels = matrix.nodes.unwrap_or([Indices::Narrow(&[]); 2]);
        let hints = (has_nodes > 0.0).then(|| Self::from_nodes(system, None, labels, ranks)).transpose()?;
        if dimensions < 0.0 {
            return Ok(hints);
        }
        let (dimensions, coordinates) = matrix.coordinates.unwrap_or((dimensions as usize, &[]));
        Self::from_coordinates(system, hints.as_ref(), dimensions, coordinates, ranks).map(Some)
    }

    /// Each row's node and component. The coordinates or vectors of `earlier` still hold. Collective.
    pub fn from_nodes(
        system: &System<'_>,
        earlier: Option<&Self>,
        [nodes, components]: [Indices<'_>; 2],
        ranks: &Ranks,
    ) -> Result<Self> {
        let (rows, base) = (system.len(), system.intake.base);
        if nodes.len() != rows || components.len() != rows {
            refuse!(
                InvalidArgument,
                "{} nodes and {} components for {rows} rows; each row needs one of each",
                nodes.len(),
                components.len()
            );
        }
        check_labels(nodes, components, base)?;
        let (order, from_zero) = (callers_rows(system), |label: i64| label as u32 - base as u32);
        let numbers: Buffer<u32> = order.iter().map(|&row| from_zero(nodes.get(row as usize))).collect();
        let mut components: Buffer<u8> =
            order.iter().map(|&row| from_zero(components.get(row as usize)) as u8).collect();
        let size = 1 + ranks.max([components.iter().max().map_or(0.0, |&last| last.into())])[0] as usize;
        let constants =
            (0..size as u8).map(|k| components.iter().map(|&component| f64::from(component == k)).collect());
        let vectors = constants.collect();
        components.append_zeros(system.intake.halo.ghost_count());
        system.intake.halo.complete(ranks, &mut components);
        let (count, node_of_row) = compacted(&numbers);
        let nodes = Some(Arc::new(Nodes::listed(size, count, node_of_row, components)));
        let hints = Self { nodes, numbers: Some(Arc::new(numbers)), origin: Origin::Nodes, vectors };
        match earlier.map(|earlier| (&earlier.origin, &earlier.vectors)) {
            Some((Origin::Coordinates { dimensions, coordinates }, _)) => {
                Self::from_coordinates(system, Some(&hints), *dimensions, coordinates, ranks)
            }
            Some((Origin::Caller, vectors)) => {
                Ok(Self { origin: Origin::Caller, vectors: Arc::clone(vectors), ..hints })
            }
            _ => Ok(hints),
        }
    }

    /// `count` vectors, for nodes of `block` rows unless that is 0 or `earlier` has each row's node. Collective.
    pub fn from_vectors(
        system: &System<'_>,
        earlier: Option<&Self>,
        [block, count]: [usize; 2],
        vectors: &[f64],
        ranks: &Ranks,
    ) -> Result<Self> {
        let rows = system.len();
        if !(1..=MOST_VECTORS).contains(&count) || vectors.len() != count * rows {
            refuse!(
                InvalidArgument,
                "{} numbers for {count} near-null vectors of {rows} rows; 1 to {MOST_VECTORS} vectors are allowed",
                vectors.len()
            );
        }
        let labelled = earlier.filter(|earlier| earlier.numbers.is_some());
        if labelled.is_none() && !rows.is_multiple_of(block.max(1)) {
            refuse!(InvalidArgument, "{rows} rows are not a whole number of nodes of {block} rows");
        }
        check_finite("near-null vectors", vectors, system.intake.base)?;
        ranks.require_same("the block size or the number of near-null vectors", || {
            format!("{block} {count}")
        })?;
        let order = callers_rows(system);
        let vectors =
            (0..count).map(|k| order.iter().map(|&row| vectors[k * rows + row as usize]).collect()).collect();
        let nodes = labelled
            .map_or_else(|| (block > 0).then(|| interleaved(system, block)), |hints| hints.nodes.clone());
        Ok(Self {
            nodes,
            numbers: labelled.and_then(|hints| hints.numbers.clone()),
            origin: Origin::Caller,
            vectors,
        })
    }

    /// The rigid-body motions, for the nodes of `earlier` or else for `dimensions` rows in turn. Collective.
    pub fn from_coordinates(
        system: &System<'_>,
        earlier: Option<&Self>,
        dimensions: usize,
        coordinates: &[f64],
        ranks: &Ranks,
    ) -> Result<Self> {
        let (rows, order) = (system.len(), callers_rows(system));
        let labels = earlier.and_then(|earlier| earlier.nodes.clone().zip(earlier.numbers.clone()));
        match &labels {
            Some((nodes, numbers)) => check_points(system, (nodes, numbers), dimensions, coordinates.len())?,
            None if (2..=3).contains(&dimensions)
                && coordinates.len() == rows
                && rows.is_multiple_of(dimensions) => {}
            None => refuse!(
                InvalidArgument,
                "{} coordinates in {dimensions} dimensions for {rows} rows; a node must have 2 or 3 rows and a coordinate for each, unless each row's node is given first",
                coordinates.len()
            ),
        }
        check_finite("coordinates", coordinates, system.intake.base)?;
        ranks.require_same("the number of dimensions", || dimensions.to_string())?;
        let place = |row: usize| {
            let (node, component) = match &labels {
                Some((nodes, numbers)) => (numbers[row] as usize, nodes.component(system, row)),
                None => (order[row] as usize / dimensions, order[row] as usize % dimensions),
            };
            (
                component,
                from_fn(|axis| if axis < dimensions { coordinates[node * dimensions + axis] } else { 0.0 }),
            )
        };
        let vectors = rigid::motions(system, dimensions, &place, ranks).into();
        let (nodes, numbers) = labels.unzip();
        let origin = Origin::Coordinates { dimensions, coordinates: Arc::new(Buffer::copy_of(coordinates)) };
        Ok(Self { nodes: nodes.or_else(|| Some(interleaved(system, dimensions))), numbers, origin, vectors })
    }
}

/// Refuses `len` coordinates that do not fit the given nodes.
fn check_points(
    system: &System<'_>,
    (nodes, numbers): (&Nodes, &[u32]),
    dimensions: usize,
    len: usize,
) -> Result<()> {
    let (size, base) = (nodes.size(), system.intake.base);
    if !matches!((dimensions, size), (2, 2 | 3) | (3, 3 | 6)) {
        refuse!(
            InvalidArgument,
            "coordinates in {dimensions} dimensions for components {base} to {}; a node has 2 or 3 components in the plane and 3 or 6 in space, the displacements before the rotations",
            size - 1 + base
        );
    }
    let needed = numbers.iter().max().map_or(0, |&last| last as usize + 1);
    if !len.is_multiple_of(dimensions) || len < needed * dimensions {
        refuse!(
            InvalidArgument,
            "{len} coordinates for {needed} nodes in {dimensions} dimensions; each node up to the highest needs {dimensions}"
        );
    }
    Ok(())
}
