import { Injectable } from '@nestjs/common';
import { OnEvent } from '@nestjs/event-emitter';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { Article, Entry } from './entities.js';

/** Gives the answer of the mail server, which the spec runs. */
export async function sendMail(text: string) {
  return (await fetch(process.env.MAIL_URL, { method: 'POST', body: text })).text();
}

@Injectable()
export class AnnouncementListener {
  constructor(
    @InjectRepository(Article) private readonly articles: Repository<Article>,
    @InjectRepository(Entry) private readonly journal: Repository<Entry>,
  ) {}

  @OnEvent('announced')
  async announce(title: string) {
    await sendMail(`${await this.articles.countBy({ title })} new: ${title}`);
    await this.journal.insert({ kind: 'listener', detail: title });
  }
}
