import { ArrayMaxSize, ArrayNotEmpty, IsArray, IsInt, IsNotEmpty, IsString, Max, Min } from 'class-validator';

export class BookSeatsDto {
  @IsString()
  @IsNotEmpty()
  guest!: string;

  @ArrayNotEmpty()
  @ArrayMaxSize(10)
  @IsInt({ each: true })
  @Min(1, { each: true })
  @Max(500, { each: true })
  seats!: number[];

  /** Further seats, which are booked only if all of them are free. */
  @IsArray()
  @ArrayMaxSize(10)
  @IsInt({ each: true })
  @Min(1, { each: true })
  @Max(500, { each: true })
  extras: number[] = [];
}
