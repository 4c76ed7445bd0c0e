//! Finding a problem's arrays in the files that the flags name.

use std::ops::Range;

use super::coefficients::Coefficients;
use super::graph::stored_graph;
use super::inputs::Inputs;
use super::matrix::Matrix;
use super::operator_file::OperatorFile;
use super::output::is_same_file;
use super::source::Source;
use super::table::Table;
use super::tiles::in_memory;
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::network::World;
use crate::problem::Partition;

/// The role of an array that goes with A.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Rhs,
    Weights,
    Groups,
    Reference,
    Folds,
    RowWeights,
}

impl Role {
    /// The array's name in a file.
    pub fn name(self) -> &'static str {
        ["b", "weights", "groups", "x_ref", "folds", "row_weights"][self as usize]
    }

    /// Whether the array has an entry for each row of A, or for each column.
    pub fn side(self) -> Partition {
        if matches!(self, Self::Rhs | Self::Folds | Self::RowWeights) {
            Partition::Row
        } else {
            Partition::Column
        }
    }

    /// True if the array holds a vector for each right-hand side, and not one that all share.
    pub fn is_for_each_right_hand_side(self) -> bool {
        matches!(self, Self::Rhs | Self::Reference)
    }

    /// The name of the flag for this role, and the value that the user gave it, if any.
    fn flag(self, inputs: &Inputs) -> (&'static str, Option<&str>) {
        match self {
            Self::Rhs => ("rhs", inputs.rhs.as_deref()),
            Self::Weights => ("weights", inputs.weights.as_deref()),
            Self::Groups => ("groups", inputs.groups.as_deref()),
            Self::RowWeights => ("row-weights", inputs.row_weights.as_deref()),
            Self::Reference | Self::Folds => (self.name(), None),
        }
    }
}

/// A and b. They are found together, since the shape of each can show whether the other, if it is a
/// table, starts with a header or an index.
pub struct System<A> {
    pub a: A,
    pub b: Matrix,
    /// The titles of the columns of A, if the input has them.
    pub titles: Option<Vec<String>>,
    /// True if b was taken from the columns of the table that holds A.
    pub is_one_table: bool,
}

impl<A: Coefficients + 'static> System<A> {
    pub fn boxed(self) -> System<Box<dyn Coefficients>> {
        let Self { a, b, titles, is_one_table } = self;
        System { a: Box::new(a), b, titles, is_one_table }
    }
}

/// A function from a range of the rows or columns of A to the number of entries that an array needs
/// for that range. For weights, that is the number of groups in it.
pub type Length<'a> = &'a dyn Fn(Range<usize>) -> usize;

/// What a problem's files may hold beside A and b. Both functions are collective.
pub trait Extras {
    /// The array with this role, if there is one. `size` is the length of the role's side of A.
    fn array(&self, role: Role, size: usize, length: Length) -> Result<Option<Matrix>>;

    fn graph(&self) -> Result<Option<Graph>>;
}

/// The files of a whole problem, or of one node's part. All its functions are collective.
pub struct Files<'a> {
    inputs: Inputs,
    world: World<'a>,
    pub main: Source,
}

/// If the array is a table, this calls `change` on the table and rebuilds the array from it.
/// Otherwise it returns `None`.
fn with_table<T>(array: &mut Matrix, change: impl FnOnce(&mut Table) -> T) -> Option<T> {
    let mut table = array.table.take()?;
    let result = change(&mut table);
    *array = Matrix::of_table(table).named_as(array);
    Some(result)
}

impl<'a> Files<'a> {
    pub fn open(inputs: Inputs, world: World<'a>) -> Result<Self> {
        Ok(Self { main: inputs.open_source(inputs.main_file(), &world)?, inputs, world })
    }

    /// The expression for A, if there is one, and where it came from.
    pub fn expression(&self) -> Option<(String, String)> {
        let in_file = || {
            let text = self.main.text("operator").filter(|_| self.inputs.matrix.is_none())?;
            Some((text, format!("{}: its attribute `operator`", self.main.path.display())))
        };
        self.inputs.operator.clone().map(|text| (text, "--operator".into())).or_else(in_file)
    }

    /// Finds A, which is a stored matrix or an expression, and b.
    pub fn system(&self) -> Result<System<Box<dyn Coefficients>>> {
        let Some((text, origin)) = self.expression() else {
            return self.stored_system().map(System::boxed);
        };
        if self.inputs.transpose {
            refuse!("{origin} cannot take --transpose; write .H in it");
        }
        let a = self.world.agree(OperatorFile::open(&text, &origin, &self.main))?;
        for (name, array) in a.arrays().0 {
            array.table.iter().try_for_each(|table| {
                table.announce(&format!("{}: {name}", array.file.display()), "matrix")
            })?;
        }
        let b = self.settle(self.rhs()?, Role::Rhs, a.shape()[0])?;
        Ok(System { a, b, titles: None, is_one_table: false }.boxed())
    }

    /// Finds a stored A, and b. If `--rhs` or `--row-weights` names columns of A's own table, they
    /// are taken out of A.
    pub fn stored_system(&self) -> Result<System<Matrix>> {
        let inputs = &self.inputs;
        let mut a = self.matrix()?;
        if let Some(title) = self.titles_in(&a, inputs.row_weights.as_deref()) {
            column(&mut a, title)?;
        }
        let rhs_titles = self.titles_in(&a, inputs.rhs.as_deref());
        let b = match rhs_titles {
            Some(title) => column(&mut a, title)?,
            None => {
                let b = self.rhs()?;
                let possible_header_rows =
                    b.table.as_ref().map_or(0, |table| usize::from(table.may_start_with_header()));
                let length = b.vector_length().unwrap_or(b.whole().rows.len());
                let axis = usize::from(inputs.transpose);
                let fits = |shape: [usize; 2]| {
                    (length - possible_header_rows..=length).contains(&shape[axis])
                };
                with_table(&mut a, |table| table.fit(fits));
                b
            }
        };
        announce(&a, "matrix")?;
        let titles = match (&a.table, &a.shape[..]) {
            _ if inputs.transpose => None,
            (Some(table), _) => table.titles(),
            (None, &[_, n]) if a.file == self.main.path && a.name == "/A" => self.main.titles(n),
            _ => None,
        };
        let a = if inputs.transpose { a.transposed() } else { a };
        let b =
            if rhs_titles.is_some() { b } else { self.settle(b, Role::Rhs, a.whole().rows.len())? };
        Ok(System { a, b, titles, is_one_table: rhs_titles.is_some() })
    }

    /// The titles in the value of a flag, if it names columns of the table `a`.
    fn titles_in<'t>(&'t self, a: &Matrix, value: Option<&'t str>) -> Option<&'t str> {
        let (path, name) = self.inputs.place(value?);
        let name = name.filter(|_| a.table.is_some() && is_same_file(path, &a.file))?;
        let is_sheet =
            self.main.path == path && self.main.names().iter().any(|sheet| sheet == name);
        (!is_sheet).then_some(name)
    }

    fn matrix(&self) -> Result<Matrix> {
        if let Some(text) = &self.inputs.matrix {
            return self.named(text, "A", "matrix");
        }
        let found = || match self.main.optional("A")? {
            Some(a) => Ok(a),
            None => {
                self.main.foremost("A")?.map_or_else(|| self.main.required("A", "--matrix"), Ok)
            }
        };
        self.world.agree(found().map(|a| self.obeying(a, "matrix")))
    }

    fn rhs(&self) -> Result<Matrix> {
        match &self.inputs.rhs {
            Some(text) => self.named(text, "b", "rhs"),
            None => {
                self.world.agree(self.main.required("b", "--rhs").map(|b| self.obeying(b, "rhs")))
            }
        }
    }

    /// If the array is a table, this applies what `--header` and `--index` say of the table called
    /// `which`.
    fn obeying(&self, mut array: Matrix, which: &str) -> Matrix {
        with_table(&mut array, |table| table.obey(self.inputs.told(which)));
        array
    }

    /// The array, or the column of a table, that the flag `--{which}` names.
    fn named(&self, text: &str, role: &str, which: &str) -> Result<Matrix> {
        let ((path, name), flag) = (self.inputs.place(text), &format!("--{which}"));
        let other = (path != self.main.path)
            .then(|| self.inputs.open_source(path, &self.world))
            .transpose()?;
        let source = other.as_ref().unwrap_or(&self.main);
        let find = || {
            let Some(name) = name else {
                return Ok(self.obeying(source.only_or(role, flag)?, which));
            };
            if let Some(array) = source.optional(name)? {
                return Ok(self.obeying(array, which));
            }
            match source.foremost(role)?.filter(|array| array.table.is_some()) {
                Some(table) => column(&mut self.obeying(table, which), name),
                None => source.required(name, flag),
            }
        };
        self.world.agree(find())
    }

    /// Decides whether a table's first row and column are data, and how the array is oriented, so
    /// that it has `length` rows if any reading gives it that many.
    fn settle(&self, mut array: Matrix, role: Role, length: usize) -> Result<Matrix> {
        let fits = |[rows, columns]: [usize; 2]| {
            [rows, columns] == [1, length]
                || (rows == length && (columns == 1 || role == Role::Rhs))
        };
        with_table(&mut array, |table| table.fit(fits));
        announce(&array, role.flag(&self.inputs).0)?;
        // If the format does not record the order of the axes, `--transpose` applies to this array
        // as it does to A, since one program wrote both. If A is an expression, an image or any
        // other array with `length` entries is flattened in C order.
        if self.inputs.transpose && !array.oriented {
            Ok(array.transposed())
        } else if array.vector_length().is_none()
            && array.volume() == length
            && self.expression().is_some()
        {
            let flat = array.read_flat().and_then(|parts| in_memory(vec![length], parts));
            Ok(self.world.agree(flat)?.named_as(&array))
        } else {
            Ok(array)
        }
    }
}

/// Takes the columns with these titles out of a table.
fn column(table: &mut Matrix, titles: &str) -> Result<Matrix> {
    let taken = with_table(table, |table| table.take_columns(titles)).expect("it is a table");
    let taken = taken.map_err(|error| error.about(table.file.display()))?;
    let mut column = Matrix::of_table(taken).named_as(table);
    column.name = titles.into();
    Ok(column)
}

/// If the array is a table, this tells the user what was skipped and what is still in doubt.
fn announce(array: &Matrix, which: &str) -> Result<()> {
    array
        .table
        .iter()
        .try_for_each(|table| table.announce(&array.file.display().to_string(), which))
}

impl Extras for Files<'_> {
    fn array(&self, role: Role, size: usize, length: Length) -> Result<Option<Matrix>> {
        let found = match role.flag(&self.inputs) {
            (which, Some(text)) => Some(self.named(text, role.name(), which)?),
            (which, None) => self
                .world
                .agree(self.main.optional(role.name()))?
                .map(|array| self.obeying(array, which)),
        };
        let Some(mut array) = found else { return Ok(None) };
        // An infinite weight excludes its column. The builder refuses one that is merely too large.
        if role == Role::Weights {
            array.limit = f64::INFINITY;
        }
        self.settle(array, role, length(0..size)).map(Some)
    }

    fn graph(&self) -> Result<Option<Graph>> {
        self.world.agree(stored_graph(&self.main))
    }
}
