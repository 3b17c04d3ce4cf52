import { Controller, Get } from '@nestjs/common';
import { ActivityService } from './activity.service.js';

@Controller('activity')
export class ActivityController {
  constructor(private readonly activity: ActivityService) {}

  @Get()
  list(): Promise<string[]> {
    return this.activity.latest();
  }
}
