//! Checkpoints, as a caller saves and resumes them.

use std::cell::RefCell;
use std::ops::ControlFlow;

use super::Faulty;
use crate::testing::{System, assert_close, gaussian, gaussian_vector, seeded};
use crate::{Algorithm, Error, Lambdas, Matrix, Problem, Solver, Status};

#[test]
fn a_stopped_path_resumes_but_not_with_other_values_of_lambda() {
    let rng = &mut seeded(1);
    let a = gaussian(rng, 22, 47);
    let b = gaussian_vector(rng, 22);
    let problem = Problem::new(&a, b.as_slice());
    let folder = tempfile::tempdir().unwrap();
    let solves = RefCell::new(Vec::new());
    let solver = || Solver::new().algorithm(Algorithm::FirstOrder);
    let saving = || solver().checkpoint(folder.path().join("c")).resume(true);
    let lambdas = Lambdas::Given(vec![4.0, 1.0, 0.1, 0.01]);

    let stopped = saving().on_progress(|_| ControlFlow::Break(())).path(&problem, &lambdas, None);
    assert_eq!(stopped.unwrap().status, Status::Interrupted);
    let others = Lambdas::Given(vec![4.0, 2.0, 0.1, 0.01]);
    let refusal = saving().path(&problem, &others, None).unwrap_err();
    assert!(refusal.to_string().contains("written with other lambdas"), "{refusal}");

    let counting = saving().on_progress(|progress| {
        solves.borrow_mut().push(progress.step);
        ControlFlow::Continue(())
    });
    let resumed = counting.path(&problem, &lambdas, None).unwrap();
    let solves = solves.take();
    assert!(solves[0] > 1 && solves.last() == Some(&4));
    assert_eq!(resumed.x, solver().path(&problem, &lambdas, None).unwrap().x);
}

#[test]
fn a_failed_product_does_not_spoil_the_checkpoint() {
    let System { a, b, x, .. } = System::easy(1);
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("c");
    let solver = Solver::new().algorithm(Algorithm::FirstOrder).checkpoint(&file).resume(true);
    let solve = |solver: &Solver, products| {
        solver.solve(&Problem::new(Matrix::operator(&Faulty::new(&a, products, 1.0)), b.as_slice()))
    };
    let stopping = Solver::new().algorithm(Algorithm::FirstOrder).checkpoint(&file);
    solve(&stopping.on_progress(|_| ControlFlow::Break(())), usize::MAX).unwrap();
    let saved = std::fs::read(&file).unwrap();

    let mut failures = 0;
    for products in (10..).step_by(10) {
        match solve(&solver, products) {
            Ok(solution) => {
                assert_close(&solution.x, x.as_slice(), 1e-5);
                break;
            }
            Err(error) => assert!(matches!(error, Error::Operator { .. }), "{error}"),
        }
        failures += 1;
        assert!(std::fs::read(&file).unwrap() == saved, "it failed after {products} products");
    }
    assert!(failures > 2);
}
