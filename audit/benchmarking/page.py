"""The report of a benchmark, and its files for a paper, made from its result alone."""

from pathlib import Path

from repgym.audit.benchmarking.charts import all_charts
from repgym.audit.benchmarking.result import Benchmark
from repgym.audit.benchmarking.tables import all_tables, curves_csv, trials_csv
from repgym.audit.report.page import render
from repgym.audit.storage.run_folder import TRIALS_FILE, RunFolder
from repgym.envs.files.stored import write_whole


def publish(result: Benchmark, folder: RunFolder) -> None:
    """Write the tables, the figures, the report and the result, which finishes the run."""
    result.report, result.table = str(folder.report), str(folder.path / TRIALS_FILE)
    tables, charts = all_tables(result), all_charts(result)
    write_whole(folder.path / TRIALS_FILE, trials_csv(result))
    write_whole(folder.figure("curves").with_suffix(".csv"), curves_csv(result))
    for name, table in tables.items():
        for suffix, text in {".csv": table.csv, ".md": table.markdown, ".tex": table.latex}.items():
            write_whole(folder.figure(name).with_suffix(suffix), text())
    for name, chart in charts.items():
        write_whole(folder.figure(name).with_suffix(".pdf"), chart.pdf)
    template = Path(__file__).with_name("benchmark.html.jinja")
    page = render(template, result=result, tables=tables, charts=charts)
    folder.publish(result, page, charts.values())
