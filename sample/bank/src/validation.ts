import { applyDecorators, BadRequestException, type PipeTransform } from '@nestjs/common';
import { IsInt, Matches, Max, Min } from 'class-validator';

const MAX_ID = 2 ** 31 - 1;

/** An integer from `min` to `max`. */
export const IsWhole = (min: number, max: number): PropertyDecorator => applyDecorators(IsInt(), Min(min), Max(max));

/** A number that fits an id column. */
export const IsId = (): PropertyDecorator => IsWhole(1, MAX_ID);

/** One short line of text. */
export const IsLabel = (): PropertyDecorator =>
  Matches(/^\P{Cc}{1,100}$/u, { message: '$property must be text of 1 to 100 printable characters' });

/** Reads an id from the path. */
export const parseId: PipeTransform<string, number> = {
  transform(text) {
    if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_ID) return Number(text);
    throw new BadRequestException(`An id is an integer from 1 to ${MAX_ID}.`);
  },
};
