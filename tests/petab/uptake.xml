<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="uptake">
    <listOfCompartments>
      <compartment id="cell" size="2" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="N" name="nutrient" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="supply" value="0" constant="true"/>
      <parameter id="k_in" value="1" constant="true"/>
      <parameter id="k_out" value="1" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="import" reversible="false">
        <listOfProducts><speciesReference species="N" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k_in</ci><ci>supply</ci></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="breakdown" reversible="false">
        <listOfReactants><speciesReference species="N" stoichiometry="1" constant="true"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><ci>k_out</ci><ci>N</ci></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
