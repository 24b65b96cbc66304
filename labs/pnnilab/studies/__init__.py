"""The papers' experiments, run again. A study is a module and a line here."""

from pnnilab.studies import backbones, fukushima, huang, iliadis, korkmaz, yoo
from pnnilab.studies.interface import Study

STUDIES: dict[str, Study] = {
    "yoo": yoo.STUDY,
    "korkmaz": korkmaz.STUDY,
    "iliadis": iliadis.STUDY,
    "huang": huang.STUDY,
    "fukushima": fukushima.STUDY,
    "backbones": backbones.STUDY,
}
