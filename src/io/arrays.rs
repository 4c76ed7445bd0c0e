//! Finding a problem's arrays in the files that the flags name.

use std::cell::OnceCell;
use std::ops::Range;

use super::coefficients::Coefficients;
use super::graph::stored_graph;
use super::inputs::Inputs;
use super::matrix::Matrix;
use super::names::Names;
use super::operator_file::OperatorFile;
use super::output::is_same_file;
use super::source::Source;
use super::table::Table;
use super::text::{listed, word};
use super::tiles::in_memory;
use crate::error::{Error, Result, refuse};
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

/// What a problem's files may hold beside A and b. All functions are collective.
pub trait Extras {
    /// The array with this role, if there is one. `size` is the length of the role's side of A.
    fn array(&self, role: Role, size: usize, length: Length) -> Result<Option<Matrix>>;

    /// Compares any names of an array's entries with those of this side of A, which has `size` rows
    /// or columns.
    fn check_names(&self, array: &Matrix, side: Partition, size: usize) -> Result<()>;

    fn graph(&self) -> Result<Option<Graph>>;
}

/// The files of a whole problem, or of one node's part. All its functions are collective.
pub struct Files<'a> {
    inputs: Inputs,
    world: World<'a>,
    pub main: Source,
    /// It is set once a stored A has been found.
    stored: OnceCell<StoredMatrix>,
}

/// What the other arrays need to know of a stored A.
struct StoredMatrix {
    /// A as a table, if it is one. It is not transposed.
    table: Option<Matrix>,
    titles: Option<Names>,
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
        let main = inputs.open_source(inputs.main_file(), &world)?;
        Ok(Self { main, inputs, world, stored: OnceCell::new() })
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
        if !self.inputs.drop.is_empty() {
            refuse!("{origin} cannot take --drop, which leaves out columns of a table");
        }
        let a = self.world.agree(OperatorFile::open(&text, &origin, &self.main))?;
        for (name, array) in a.arrays().0 {
            array.table.iter().try_for_each(|table| {
                table.announce(&format!("{}: {name}", array.file.display()))
            })?;
        }
        let b = self.settle(self.rhs()?, Role::Rhs, a.shape()[0])?;
        Ok(System { a, b, titles: None, is_one_table: false }.boxed())
    }

    /// Finds a stored A, and b.
    pub fn stored_system(&self) -> Result<System<Matrix>> {
        let mut a = self.matrix()?;
        self.leave_out_columns(&mut a).map_err(|error| error.about(a.file.display()))?;
        let rhs_titles = self.titles_in(&a, self.inputs.rhs.as_deref());
        let b = match rhs_titles {
            Some(titles) => choose_columns(&a, titles)?,
            None => self.rhs().map_err(|error| self.suggest_titles(error, &a))?,
        };
        if rhs_titles.is_none() {
            self.fit_to_rhs(&mut a, &b);
        }
        announce(&a)?;
        let titles = self.world.agree(self.titles_of(&a))?;
        self.stored.get_or_init(|| StoredMatrix {
            table: a.table.clone().map(|table| Matrix::of_table(table).named_as(&a)),
            titles: titles.clone().map(|titles| Names::new(a.file.display(), titles)),
        });
        let a = if self.inputs.transpose { a.transposed() } else { a };
        let b =
            if rhs_titles.is_some() { b } else { self.settle(b, Role::Rhs, a.whole().rows.len())? };
        Ok(System { a, b, titles, is_one_table: rhs_titles.is_some() })
    }

    /// If `--rhs` was not given and A is a table with titles, this adds to an error about b that one of
    /// those columns could be b.
    fn suggest_titles(&self, error: Error, a: &Matrix) -> Error {
        match a.table.as_ref().and_then(Table::titles) {
            Some(titles) if self.inputs.rhs.is_none() => Error::Input(format!(
                "{error}, or with --rhs TITLE for one of the columns {}",
                listed(&titles)
            )),
            _ => error,
        }
    }

    /// Takes out of A's table the columns that `--drop` names, and those that make other arrays.
    fn leave_out_columns(&self, a: &mut Matrix) -> Result<()> {
        let inputs = &self.inputs;
        let Some(mut table) = a.table.clone() else {
            if !inputs.drop.is_empty() {
                refuse!("--drop leaves out columns of a table in text or .xlsx, and A is not one");
            }
            return Ok(());
        };
        for titles in &inputs.drop {
            table.drop_columns(titles)?;
        }
        let is_chosen = self.titles_in(a, inputs.matrix.as_deref()).is_some();
        for titles in inputs.arrays_beside_matrix().filter_map(|text| self.titles_in(a, Some(text)))
        {
            let taken = table.choose_columns(titles)?;
            if let Some(title) = table.cede_columns(&taken).first().filter(|_| is_chosen) {
                refuse!("`{title}` is named by --matrix and by another flag; name it only once");
            }
        }
        if table.shape()[1] == 0 {
            refuse!("no column is left for A, since the flags drop or take them all");
        }
        *a = Matrix::of_table(table).named_as(a);
        Ok(())
    }

    /// If A is a table, this lets the length of b decide whether its first row and column are data.
    fn fit_to_rhs(&self, a: &mut Matrix, b: &Matrix) {
        let possible_header_rows =
            b.table.as_ref().map_or(0, |table| usize::from(table.may_start_with_header()));
        let length = b.vector_length().unwrap_or(b.whole().rows.len());
        let axis = usize::from(self.inputs.transpose);
        let fits =
            |shape: [usize; 2]| (length - possible_header_rows..=length).contains(&shape[axis]);
        with_table(a, |table| table.fit(fits));
    }

    /// The titles of the columns of A, given the array before any `--transpose`.
    fn titles_of(&self, a: &Matrix) -> Result<Option<Vec<String>>> {
        Ok(match (&a.table, &a.shape[..]) {
            (Some(table), _) if self.inputs.transpose => table.row_names()?,
            (Some(table), _) => table.titles(),
            _ if self.inputs.transpose => None,
            (None, &[_, n]) if a.file == self.main.path && a.name == "/A" => self.main.titles(n),
            _ => None,
        })
    }

    /// The names of the rows or of the columns of A, if it has any. This is not collective.
    pub fn names_along(&self, side: Partition) -> Result<Option<Names>> {
        let Some(StoredMatrix { table, titles }) = self.stored.get() else { return Ok(None) };
        match (side, table) {
            (Partition::Column, _) => Ok(titles.clone()),
            (Partition::Row, None) => Ok(None),
            (Partition::Row, Some(a)) => {
                let table = a.table.as_ref().expect("it is a table");
                let items =
                    if self.inputs.transpose { table.titles() } else { table.row_names()? };
                Ok(items.map(|items| Names::new(a.file.display(), items)))
            }
        }
    }

    /// Compares the names along one side of A with this span of `names`. This is not collective.
    pub fn compare_names(&self, side: Partition, names: &Names, span: Range<usize>) -> Result<()> {
        self.names_along(side)?
            .map_or(Ok(()), |own| own.compare_with_part(names, span, &word(&side)))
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
            let mut a = self.named(text, "A", "matrix")?;
            if self.titles_in(&a, Some(text)).is_some() {
                a.name = "A".into();
            }
            return Ok(a);
        }
        let found = || match self.main.optional("A")? {
            Some(a) => Ok(a),
            None => {
                self.main.foremost("A")?.map_or_else(|| self.main.required("A", "--matrix"), Ok)
            }
        };
        self.world.agree(found().map(|a| obeying(a, &self.inputs, "matrix")))
    }

    fn rhs(&self) -> Result<Matrix> {
        match &self.inputs.rhs {
            Some(text) => self.named(text, "b", "rhs"),
            None => self
                .world
                .agree(self.main.required("b", "--rhs").map(|b| obeying(b, &self.inputs, "rhs"))),
        }
    }

    /// The array, or the columns of a table, that the flag `--{which}` names.
    fn named(&self, text: &str, role: &str, which: &str) -> Result<Matrix> {
        if let Some(a) = self.stored.get().and_then(|stored| stored.table.as_ref())
            && let Some(titles) = self.titles_in(a, Some(text))
        {
            return choose_columns(a, titles);
        }
        let (path, name) = self.inputs.place(text);
        let other = (path != self.main.path)
            .then(|| self.inputs.open_source(path, &self.world))
            .transpose()?;
        let source = other.as_ref().unwrap_or(&self.main);
        self.world.agree(find_array(source, name, role, &self.inputs, which))
    }

    /// Decides whether a table's first row and column are data, and how the array is oriented, so
    /// that it has `length` rows if any reading gives it that many.
    fn settle(&self, mut array: Matrix, role: Role, length: usize) -> Result<Matrix> {
        fit_to_length(&mut array, length, role == Role::Rhs)?;
        self.check_names(&array, role.side(), length)?;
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

/// The array or the sheet with this name in `source`, or else the columns of its table with these
/// titles. Without a name, it is the array called `role` or the only one. `--{which}` is the flag
/// that asks for it.
pub fn find_array(
    source: &Source,
    name: Option<&str>,
    role: &str,
    inputs: &Inputs,
    which: &str,
) -> Result<Matrix> {
    let flag = &format!("--{which}");
    let Some(name) = name else {
        return Ok(obeying(source.only_or(role, flag)?, inputs, which));
    };
    if let Some(array) = source.optional(name)? {
        return Ok(obeying(array, inputs, which));
    }
    match source.foremost(role)?.filter(|array| array.table.is_some()) {
        Some(table) => choose_columns(&obeying(table, inputs, which), name),
        None => source.required(name, flag),
    }
}

/// If the array is a table, this applies what `--header` and `--index` say of the table called
/// `which`.
fn obeying(mut array: Matrix, inputs: &Inputs, which: &str) -> Matrix {
    with_table(&mut array, |table| table.obey(inputs.told(which), which));
    array
}

/// The columns of a table that have these titles.
fn choose_columns(array: &Matrix, titles: &str) -> Result<Matrix> {
    let table = array.table.as_ref().expect("it is a table");
    let chosen = table.choose_columns(titles).map_err(|error| error.about(array.file.display()))?;
    let mut columns = Matrix::of_table(chosen).named_as(array);
    columns.name = titles.into();
    Ok(columns)
}

/// If the array is a table, this reads it as a vector of this length if that is possible, and tells
/// the user what was skipped and what is still in doubt. With `may_be_many`, it may also hold several
/// such vectors as its columns.
pub fn fit_to_length(array: &mut Matrix, length: usize, may_be_many: bool) -> Result<()> {
    let fits = |[rows, columns]: [usize; 2]| {
        [rows, columns] == [1, length] || (rows == length && (columns == 1 || may_be_many))
    };
    with_table(array, |table| table.fit(fits));
    announce(array)
}

/// If the array is a table, this tells the user what was skipped and what is still in doubt.
fn announce(array: &Matrix) -> Result<()> {
    array.table.iter().try_for_each(|table| table.announce(&array.file.display().to_string()))
}

impl Extras for Files<'_> {
    fn array(&self, role: Role, size: usize, length: Length) -> Result<Option<Matrix>> {
        let found = match role.flag(&self.inputs) {
            (which, Some(text)) => Some(self.named(text, role.name(), which)?),
            (which, None) => self
                .world
                .agree(self.main.optional(role.name()))?
                .map(|array| obeying(array, &self.inputs, which)),
        };
        let Some(mut array) = found else { return Ok(None) };
        // An infinite weight excludes its column. The builder refuses one that is merely too large.
        if role == Role::Weights {
            array.limit = f64::INFINITY;
        }
        self.settle(array, role, length(0..size)).map(Some)
    }

    fn check_names(&self, array: &Matrix, side: Partition, size: usize) -> Result<()> {
        let Some(names) = self.world.agree(Names::of_entries(array, size))? else { return Ok(()) };
        self.world.agree(self.compare_names(side, &names, 0..size))
    }

    fn graph(&self) -> Result<Option<Graph>> {
        self.world.agree(stored_graph(&self.main))
    }
}
