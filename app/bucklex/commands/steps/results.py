from bucklex.commands.steps.final_part import Findings as Findings
