"""The command predict."""

import math
import sys
from argparse import Namespace

from agent.errors import Exit, InputError
from agent.formats.results import csv_text, write_whole
from agent.losses.base import Link
from agent.problem.plugins import loss_class
from agent.problem.remarks import Remarks
from agent.runtime.journal import printable
from launch.cli.running import given_settings, say
from launch.folder.prediction import Predictor, class_columns, reference_means
from launch.folder.result import current_result, doubt_about
from launch.folder.site_folder import SiteFolder, find_folder
from launch.settings import make_settings


def predict(given: Namespace) -> int:
    settings = make_settings(given_settings(given)).table
    folder = find_folder(given.run)
    remarks = Remarks()
    if not settings.data:
        raise InputError("give --data, the table to predict for")
    if given.out and given.out.exists():
        raise InputError(f"{given.out} exists; choose another --out")
    result = folder.result() if isinstance(folder, SiteFolder) else current_result(folder)
    if not result:
        again = "start its agent" if isinstance(folder, SiteFolder) else "carry it on with: resume"
        advice = "wait for the run to end" if folder.is_running() else f"it is not running, so {again}"
        raise InputError(f"{folder.shown} has no result yet; {advice}")
    if doubt := doubt_about(result["status"], result["reason"]):
        remarks.warn(doubt)
    means = reference_means(result, folder.path) if given.centred else None
    predictions = Predictor.from_result(result).predict(settings.data, settings, remarks, means)
    if loss_class(result["loss"]).link is Link.LOGIT:
        remarks.note(f'each prediction is the chance of "{result["labels"]["positive"]}"')
    for remark in remarks:
        say(printable(str(remark)))
    if classes := result.get("classes"):
        columns = class_columns(predictions, classes)
        text = csv_text([list(columns), *zip(*columns.values(), strict=True)])
    else:
        text = csv_text([["prediction"], *([None if math.isnan(value) else value] for value in predictions.tolist())])
    if given.out:
        write_whole(given.out, text, for_owner=True)
    else:
        sys.stdout.write(text)
    return Exit.OK
