import type { Command } from 'commander';

export interface ReportFlags {
  output?: string;
}

export function declare(program: Command): Command {
  return program
    .command('report')
    .description('Draw a trace, or two side by side, as one HTML page')
    .argument('<trace>', 'a file that --trace wrote')
    .argument('[other]', 'a second trace, to compare with the first')
    .option('-o, --output <file>', "the page to write (default: the trace's name, ending in .html)");
}
