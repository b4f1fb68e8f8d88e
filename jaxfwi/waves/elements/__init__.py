"""Waves in two dimensions, by spectral elements at complex frequencies: P-SV, SH, or pressure in a fluid.

Formulation: at each frequency s, the weak form of ρ s² u − ∇·σ = f. One factorisation then serves every shot and
receiver, and neither attenuation nor a fast P wave costs anything. It suits soil, which is a few wavelengths deep.
Order: polynomials of degree 6 along the line and 3 in depth, on rectangles in distance and depth below the surface.
Boundaries: the free surface is natural to the weak form. The other sides are elements of complex length.
Derivatives: by reciprocity, on the same meshes.

    simulate.py      checks the input, and lets JAX transform the solver
    plan.py          the solutions that a survey needs, and their sum
    frequencies.py   which frequencies, and how finely each must be meshed
    meshing.py       where the elements' edges lie
    system.py        the equations on one mesh: its readings
    derivatives.py   their gradient, and their Jacobian
    equations.py     the physics: coefficients, strains and stresses
    polynomials.py   the shapes within an element
    quadrature.py    integrals over the model's cells
    elimination.py   the factorisation

The work is all dense linear algebra on meshes that follow the model, so it is done in NumPy, and nothing is compiled.
"""
