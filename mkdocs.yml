site_name: pyomo-menus
strict: true
use_directory_urls: false
hooks: [manual/hooks.py]
theme: {name: readthedocs, highlightjs: false}
extra_css: [site.css]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - glossary.md
      - examples/README.md
      - teaching.md
  - Lessons:
      - lessons/1_two_types.md
      - lessons/2_big_m.md
      - lessons/3_both_prices.md
      - lessons/4_virtual_values.md
      - lessons/5_hardness.md
      - lessons/6_your_own.md
      - lessons/7_fragility.md
      - lessons/8_strength.md
      - lessons/9_adverse_selection.md
  - How to:
      - guide.md
      - accounts.md
      - logs.md
      - choices.md
      - schemes.md
      - rules.md
      - terms.md
      - robust.md
      - surveys.md
      - pyomo.md
      - solvers.md
      - compare.md
  - Background:
      - model.md
      - speed.md
      - paper.md
      - architecture.md
  - Reference:
      - api.md
      - commands.md
      - formats.md
