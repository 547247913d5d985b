//! The paper's marriage experiment. Its argument is a folder with three files of the DNB Household
//! Survey: dhs_couples.csv (man's type, woman's type, fold), and dhs_men_types.csv and
//! dhs_women_types.csv (a type, then its features).

mod folds;
#[path = "../support/mod.rs"]
mod support;

fn main() -> support::Outcome {
    let folder = std::env::args_os().nth(1).ok_or("give the folder that holds dhs_couples.csv")?;
    let scores = folds::cross_validate(folder.as_ref())?;
    println!(
        "| prediction | RMSE | MAE |\n|---|---|---|\n| the paper's IBCD | 0.00091 | 0.00057 |"
    );
    for (name, [rmse, mae]) in
        [("bilinear cost", scores.model), ("independence", scores.independence)]
    {
        println!("| {name} | {rmse:.6} | {mae:.6} |");
    }
    let types = |count: usize| (0..count).map(|k| k.to_string()).collect::<Vec<_>>();
    let (mut figure, cost) = (support::chart::Figure::default(), &scores.cost);
    figure.heat_map(
        "Cost, by types of men and women",
        cost.as_slice(),
        &types(cost.rows()),
        &types(cost.cols()),
    );
    support::save(&figure, "marriage")
}
