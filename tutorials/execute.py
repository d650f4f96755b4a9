"""Run notebooks in place, and keep their outputs: `python tutorials/execute.py NOTEBOOK...`."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

WIDGET = "application/vnd.jupyter.widget-view+json"  # a progress bar, where ipywidgets is installed


def execute(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=path.parent)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Warnings carry local paths, so like progress bars they stay out of the file.
            for output in [each for each in cell.outputs if each.get("name") == "stderr"]:
                print(output.text, file=sys.stderr)
                cell.outputs.remove(output)
            cell.outputs = [each for each in cell.outputs if WIDGET not in each.get("data", {})]
    notebook.metadata.pop("widgets", None)
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(name, flush=True)
        execute(Path(name))
