import { CacheInterceptor } from '@nestjs/cache-manager';
import {
  BadRequestException,
  Body,
  Controller,
  Get,
  Param,
  Post,
  Query,
  Req,
  Res,
  UploadedFile,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { EventEmitter2 } from '@nestjs/event-emitter';
import { FileInterceptor } from '@nestjs/platform-express';
import { InjectRepository } from '@nestjs/typeorm';
import { paginate } from 'nestjs-typeorm-paginate';
import { Repository } from 'typeorm';
import { ArticleRepository, ArticlesService } from './articles.service.js';
import { UsageGuard } from './auth.js';
import { Attachment } from './entities.js';
import { sendMail } from './mail.js';

/** For a check that the handler makes too late. */
function refuseIf(flag: string | undefined) {
  if (flag) throw new BadRequestException();
}

@Controller('articles')
@UseGuards(UsageGuard)
export class ArticlesController {
  constructor(
    private readonly service: ArticlesService,
    private readonly articles: ArticleRepository,
    @InjectRepository(Attachment) private readonly attachments: Repository<Attachment>,
    private readonly events: EventEmitter2,
  ) {}

  @Post()
  async create(@Req() { user }, @Body() { title, tags = [] }, @Query('refuse') refuse) {
    const { id } = await this.service.create({ title, authorId: user.id });
    const tagIds = [];
    for (const name of tags) tagIds.push((await this.service.tagNamed(name)).id);
    refuseIf(refuse);
    return { id, tagIds };
  }

  @Post('announced')
  async announce(@Body() { title }) {
    await this.service.create({ title });
    this.events.emit('announced', title);
  }

  @Post('mailed')
  async mail(@Body() { title }) {
    await this.service.create({ title });
    return sendMail(title);
  }

  @Post('summarized')
  async summarize(@Body() { title }) {
    await this.service.create({ title });
    void this.service.summarize(title);
  }

  @Post('series')
  async series(@Body() { prefix, length }) {
    await this.articles.save(Array.from({ length }, (_, index) => ({ title: `${prefix} ${index}` })));
    return paginate(this.articles.startingWith(prefix), { page: 2, limit: 2 });
  }

  @Post('uploaded')
  @UseInterceptors(FileInterceptor('file'))
  async upload(@UploadedFile() file, @Query('refuse') refuse) {
    await this.attachments.save({ content: file.buffer.toString(), article: { title: file.originalname } });
    refuseIf(refuse);
    return { size: file.size };
  }

  @Post('form')
  async submit(@Body() { title }, @Res() response) {
    await this.service.create({ title });
    response.redirect(303, `/articles/titled/${title}`);
  }

  @Post('tags')
  async tag(@Body() { prefix }, @Query('refuse') refuse) {
    await this.service.tagInEveryWay(prefix);
    refuseIf(refuse);
  }

  @Post('imported-tags')
  async importTags(@Body() { title, names }) {
    await this.service.create({ title });
    await this.service.importTags(names);
  }

  @Get('titled/:title')
  find(@Req() { session }, @Param('title') title) {
    session.lastRead = title;
    return this.service.find(title);
  }

  @Get('last-read')
  lastRead(@Req() { session }) {
    return session.lastRead;
  }

  @Get('cached/:title')
  @UseInterceptors(CacheInterceptor)
  cached(@Param('title') title) {
    return this.service.find(title);
  }

  @Get('query-cached/:title')
  queryCached(@Param('title') title) {
    return this.articles.findOne({ where: { title }, cache: 600_000 });
  }

  @Get('total')
  async total(@Query('refuse') refuse) {
    const total = this.service.total();
    refuseIf(refuse);
    return { total: await total };
  }
}
