"""Small SBML documents, put together from formulas."""

import libsbml


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def sbml(law="k*X", extra=""):
    """X is an amount; Y and the boundary species Food are concentrations in a cell of size 4."""
    flags = 'compartment="cell" constant="false" hasOnlySubstanceUnits="{}" boundaryCondition="{}"'.format
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">
<model id="m" name="Größe">
<listOfCompartments>
<compartment id="cell" spatialDimensions="3" size="4" constant="true"/>
</listOfCompartments>
<listOfSpecies>
<species id="X" initialAmount="10" {flags("true", "false")}/>
<species id="Y" initialConcentration="2" {flags("false", "false")}/>
<species id="Food" initialAmount="0.5" {flags("false", "true")}/>
</listOfSpecies>
<listOfParameters>
<parameter id="k" value="3" constant="true"/><parameter id="q" constant="false"/>
</listOfParameters>
<listOfReactions><reaction id="r" reversible="false" fast="false">
<listOfReactants>
<speciesReference species="X" stoichiometry="2" constant="true"/>
<speciesReference species="Food" stoichiometry="1" constant="true"/>
</listOfReactants>
<listOfProducts><speciesReference id="made" species="Y" stoichiometry="1" constant="true"/></listOfProducts>
<kineticLaw>{mathml(law)}</kineticLaw>
</reaction></listOfReactions>{extra}
</model></sbml>"""


def rule(variable, formula, kind="assignmentRule"):
    return f'<listOfRules><{kind} variable="{variable}">{mathml(formula)}</{kind}></listOfRules>'


def assignments(**formulas):
    items = (f'<initialAssignment symbol="{k}">{mathml(f)}</initialAssignment>' for k, f in formulas.items())
    return f"<listOfInitialAssignments>{''.join(items)}</listOfInitialAssignments>"


def functions(**bodies):
    items = (f'<functionDefinition id="{k}">{mathml(f)}</functionDefinition>' for k, f in bodies.items())
    return f"<listOfFunctionDefinitions>{''.join(items)}</listOfFunctionDefinitions>"


def event(name, trigger, *, delay=None, priority=None, initial=True, persistent=True, early=True, **formulas):
    parts = (f"<{tag}>{mathml(f)}</{tag}>" for tag, f in (("priority", priority), ("delay", delay)) if f)
    items = (f'<eventAssignment variable="{k}">{mathml(f)}</eventAssignment>' for k, f in formulas.items())
    return f"""<event id="{name}" useValuesFromTriggerTime="{str(early).lower()}">
<trigger initialValue="{str(initial).lower()}" persistent="{str(persistent).lower()}">
{mathml(trigger)}</trigger>{"".join(parts)}
<listOfEventAssignments>{"".join(items)}</listOfEventAssignments></event>"""


def with_events(*events, law="k*X"):
    """The plain document with q = 1, T = 4 and on = 1 besides."""
    more = 'id="q" value="1" constant="false"/><parameter id="T" value="4" constant="true"/>'
    more += '<parameter id="on" value="1" constant="true"/>'
    text = sbml(law, f"<listOfEvents>{''.join(events)}</listOfEvents>")
    return text.replace('id="q" constant="false"/>', more).replace(
        '"3" constant="true"/>', '"3" constant="false"/>'
    )


def at_level(text, level, version):
    document = libsbml.readSBMLFromString(text)
    assert document.setLevelAndVersion(level, version, False)
    return libsbml.writeSBMLToString(document)
