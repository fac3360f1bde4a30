<?xml version="1.0" encoding="UTF-8"?>
<!-- One individual dies at the rate k: 1 at first, 2 from the time T, 3 from the time 1, and 5 from U. -->
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
<model id="events">
<listOfCompartments><compartment id="c" size="1"/></listOfCompartments>
<listOfSpecies><species id="X" compartment="c" initialAmount="1"/></listOfSpecies>
<listOfParameters>
<parameter id="k" value="1" constant="false"/><parameter id="T" value="0.5"/><parameter id="U" value="-1"/>
</listOfParameters>
<listOfReactions><reaction id="death" reversible="false">
<listOfReactants><speciesReference species="X"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k</ci><ci>X</ci></apply></math></kineticLaw>
</reaction></listOfReactions>
<listOfEvents>
<event id="a"><trigger><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><geq/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol><ci>T</ci></apply>
</math></trigger><listOfEventAssignments><eventAssignment variable="k">
<math xmlns="http://www.w3.org/1998/Math/MathML"><cn>2</cn></math>
</eventAssignment></listOfEventAssignments></event>
<event id="b"><trigger><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><geq/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol><cn>1</cn></apply>
</math></trigger><listOfEventAssignments><eventAssignment variable="k">
<math xmlns="http://www.w3.org/1998/Math/MathML"><cn>3</cn></math>
</eventAssignment></listOfEventAssignments></event>
<event id="never"><trigger><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><geq/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol><ci>U</ci></apply>
</math></trigger><listOfEventAssignments><eventAssignment variable="k">
<math xmlns="http://www.w3.org/1998/Math/MathML"><cn>5</cn></math>
</eventAssignment></listOfEventAssignments></event>
</listOfEvents>
</model>
</sbml>
