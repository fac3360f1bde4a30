---
# What a codechecker should find after running ./reproduce; `fadeout verify` then compares the numbers.
version: https://codecheck.org.uk/spec/config/1.0/

paper:
  title: "fadeout: extinction of stochastic populations by master equation, rare-event sampling and instantons"
  authors:
    - name: The fadeout developers

manifest:
  - file: results/figures/gottesman2012/fig01.pdf
    comment: Fig. 1 of gottesman2012
  - file: results/figures/gottesman2012/fig02.pdf
    comment: Fig. 2 of gottesman2012
  - file: results/figures/gottesman2012/fig03.pdf
    comment: Fig. 3 of gottesman2012
  - file: results/figures/gottesman2012/fig04.pdf
    comment: Fig. 4 of gottesman2012
  - file: results/figures/gottesman2012/fig05.pdf
    comment: Fig. 5 of gottesman2012
  - file: results/figures/gottesman2012/fig06.pdf
    comment: Fig. 6 of gottesman2012
  - file: results/figures/gottesman2012/fig07.pdf
    comment: Fig. 7 of gottesman2012
  - file: results/figures/gottesman2012/fig08.pdf
    comment: Fig. 8 of gottesman2012
  - file: results/figures/gottesman2012/extra_variants.pdf
    comment: Stated in gottesman2012, but not shown there
  - file: results/figures/gottesman2012/extra_three_states.pdf
    comment: Stated in gottesman2012, but not shown there
  - file: results/figures/gottesman2012/extra_rates.pdf
    comment: Stated in gottesman2012, but not shown there
  - file: results/figures/gottesman2012/extra_density.pdf
    comment: Stated in gottesman2012, but not shown there
  - file: results/figures/gottesman2012/extra_prefactor.pdf
    comment: Beyond gottesman2012, the master equation over WKB with its prefactor
  - file: results/figures/chen2016/fig01.pdf
    comment: Fig. 1 of chen2016
  - file: results/figures/chen2016/fig02.pdf
    comment: Fig. 2 of chen2016
  - file: results/figures/chen2016/fig03.pdf
    comment: Fig. 3 of chen2016
  - file: results/figures/chen2016/fig04.pdf
    comment: Fig. 4 of chen2016
  - file: results/figures/chen2016/fig05.pdf
    comment: Fig. 5 of chen2016
  - file: results/figures/chen2016/extra_prefactor.pdf
    comment: Beyond chen2016, the WKB prefactor against the master equation
  - file: results/figures/dykman2008/fig01.pdf
    comment: Fig. 1 of dykman2008
  - file: results/figures/dykman2008/fig02.pdf
    comment: Fig. 2 of dykman2008
  - file: results/figures/dykman2008/extra_vaccination.pdf
    comment: Stated in dykman2008, but not shown there
  - file: results/figures/dykman2008/extra_prefactor.pdf
    comment: Beyond dykman2008, the master equation over WKB with its prefactor
  - file: results/figures/assaf2009/fig01.pdf
    comment: Fig. 1 of assaf2009
  - file: results/figures/assaf2009/fig02.pdf
    comment: Fig. 2 of assaf2009
  - file: results/figures/assaf2009/fig03.pdf
    comment: Fig. 3 of assaf2009
  - file: results/figures/assaf2009/fig04.pdf
    comment: Fig. 4 of assaf2009
  - file: results/figures/assaf2009/fig05.pdf
    comment: Fig. 5 of assaf2009
  - file: results/figures/assaf2009/fig06.pdf
    comment: Fig. 6 of assaf2009
  - file: results/figures/assaf2009/fig07.pdf
    comment: Fig. 7 of assaf2009
  - file: results/figures/assaf2009/fig08.pdf
    comment: Fig. 8 of assaf2009
  - file: results/figures/assaf2009/fig09.pdf
    comment: Fig. 9 of assaf2009
  - file: results/figures/assaf2009/fig10.pdf
    comment: Fig. 10 of assaf2009
  - file: results/figures/assaf2009/fig11.pdf
    comment: Fig. 11 of assaf2009
  - file: results/figures/assaf2009/extra_seasons.pdf
    comment: Beyond assaf2009, the action under a periodic birth rate
