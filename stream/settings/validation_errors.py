"""Puts pydantic's findings in words that a person can act on."""

from difflib import get_close_matches

from pydantic import BaseModel, ValidationError

_MOST_PROBLEMS = 5


def describe_problems(error: ValidationError, model: type[BaseModel]) -> str:
    sentences = []
    for problem in error.errors(include_url=False, include_input=False)[:_MOST_PROBLEMS]:
        place = ".".join(str(part)[:60] for part in problem["loc"])
        text = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            near = get_close_matches(place.lower(), model.model_fields, n=1)
            text = "unknown key" + (f"; did you mean {near[0]}?" if near else "")
        sentences.append(f"{place}: {text}" if place else text)
    return "; ".join(sentences)
